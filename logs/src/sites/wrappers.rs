//! Knows the code that allocates on behalf of its caller, by its name.

/// The standard libraries of C++ and Rust.
const LIBRARY_PREFIXES: [&str; 12] = [
    "operator new",
    "std::",
    "__gnu_cxx::",
    "alloc::",
    "core::",
    "hashbrown::",
    "__rust",
    "__rdl_",
    "__rg_",
    "__GI_",
    "__wrap_",
    "heap_caps_",
];
/// A function with one of these among its words, or at the end of one as in `xmalloc`, allocates.
const ALLOCATING: [&str; 12] = [
    "malloc",
    "calloc",
    "realloc",
    "reallocarray",
    "zalloc",
    "palloc",
    "memalign",
    "strdup",
    "strndup",
    "memdup",
    "asprintf",
    "alloc",
];
/// Words that say how a function allocates. Any other says what for, as in `session_alloc`.
const GENERAL: [&str; 34] = [
    "aligned", "allocate", "array", "base", "buf", "bytes", "checked", "core", "debug", "default",
    "die", "do", "fail", "heap", "impl", "internal", "mem", "memory", "must", "my", "nofail", "or",
    "port", "raw", "safe", "sys", "traced", "tracked", "try", "util", "wrap", "wrapper", "zero",
    "zeroed",
];
/// A prefix this short is a library's, as in `g_malloc` and `pvPortMalloc`.
const LONGEST_PREFIX: usize = 3;
const RUNTIME_LIBRARIES: [&str; 9] = [
    "libc.so",
    "libc-2.",
    "libstdc++.",
    "libc++.",
    "libc++abi.",
    "libgcc_s.",
    "ld-linux",
    "ld-musl",
    "libpthread.",
];
const WRAPPER_SOURCES: [&str; 7] = [
    "/components/heap/",
    "/components/newlib/",
    "/libsupc++/",
    "/include/c++/",
    "/newlib/libc/",
    "/library/alloc/src/",
    "/library/core/src/",
];

pub(super) fn is_runtime_library(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    RUNTIME_LIBRARIES.iter().any(|library| name.starts_with(library))
}

pub(crate) fn is_wrapper_source(path: &str) -> bool {
    WRAPPER_SOURCES.iter().any(|folder| path.contains(folder))
}

/// The name without its parameters, and without a compiler's suffix such as `.constprop.0`.
pub(super) fn bare(function: &str) -> &str {
    let function = function.strip_prefix("(anonymous namespace)::").unwrap_or(function);
    function.split(['(', '.']).next().unwrap_or(function)
}

pub(super) fn is_wrapper_function(function: &str) -> bool {
    is_library_function(function) || is_named_as_allocator(bare(function))
}

/// Too little by itself, but enough for a function that has the signature of `malloc`.
pub(super) fn hints_at_allocation(function: &str) -> bool {
    let name = bare(function).to_ascii_lowercase();
    ["alloc", "mem", "dup"].iter().any(|hint| name.contains(hint))
}

fn is_library_function(name: &str) -> bool {
    let starts_in_library = |path: &str| {
        LIBRARY_PREFIXES.iter().any(|prefix| path.trim_start_matches('<').starts_with(prefix))
    };
    // A C++ template starts with its return type, and `<u8 as alloc::Trait>` with a primitive.
    let second_word = name.split('(').next().and_then(|head| head.split_once(' '));
    starts_in_library(name)
        || name.contains("::operator new")
        || second_word.is_some_and(|(first, rest)| match rest.strip_prefix("as ") {
            Some(implemented) => !first.contains("::") && starts_in_library(implemented),
            None => !first.contains('<') && starts_in_library(rest),
        })
}

fn is_named_as_allocator(function: &str) -> bool {
    let words = words(function.rsplit("::").next().unwrap_or(function));
    let allocates = |word: &str| {
        let prefix = |verb: &&str| word.strip_suffix(verb).map(str::to_owned);
        let is_plain =
            |prefix: String| prefix.len() <= LONGEST_PREFIX || GENERAL.contains(&&*prefix);
        ALLOCATING.iter().filter_map(prefix).any(is_plain)
    };
    let is_general = |word: &str| GENERAL.contains(&word) || word.len() < LONGEST_PREFIX;
    let Some(last) = words.last() else { return false };
    // Whatever comes before `_malloc` is a library's name.
    last != "alloc" && allocates(last)
        || words.iter().any(|word| allocates(word) || word == "allocate")
            && words.iter().all(|word| allocates(word) || is_general(word))
}

/// `pvPortMalloc0` as `pv`, `port`, `malloc`.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for (letter, before) in name.chars().zip(std::iter::once(' ').chain(name.chars())) {
        if letter.is_ascii_uppercase() && before.is_ascii_lowercase() {
            spaced.push(' ');
        }
        spaced.push(if letter.is_ascii_alphabetic() { letter.to_ascii_lowercase() } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn general_allocators_are_wrappers_and_constructors_are_not() {
        let wrappers = "xmalloc xstrdup.part.0 g_malloc0_n pvPortMalloc sqlite3_malloc64 mem_alloc \
                        checked_alloc malloc_or_die _malloc_r OPENSSL_zalloc Pool::allocate(int)";
        for name in wrappers.split(' ').chain(["operator new[](unsigned long)"]) {
            assert!(is_wrapper_function(name), "{name}");
        }
        for name in ["main", "session_alloc", "alloc_node", "frame_new", "test_malloc_leak", "f"] {
            assert!(!is_wrapper_function(name), "{name}");
        }
    }
}
