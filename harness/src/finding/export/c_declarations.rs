//! How an exported C program names the allocator's functions.

use heapfuzz_allocators::Contract;

use crate::error::Error;
use crate::text::quoted;

/// Roles, each with its result and parameters.
type Signatures = [(&'static str, &'static str, &'static str)];

const MALLOC: &Signatures = &[
    ("init", "void ", "void"),
    ("malloc", "void *", "size_t"),
    ("free", "void ", "void *"),
    ("realloc", "void *", "void *, size_t"),
    ("calloc", "void *", "size_t, size_t"),
    ("aligned_alloc", "void *", "size_t, size_t"),
    ("memalign", "void *", "size_t, size_t"),
    ("posix_memalign", "int ", "void **, size_t, size_t"),
    ("usable_size", "size_t ", "void *"),
    ("check", "int ", "void"),
    ("free_bytes", "size_t ", "void"),
    ("min_free_bytes", "size_t ", "void"),
];

const PLUGIN: &Signatures = &[
    ("init", "void *", "void *, size_t"),
    ("destroy", "void ", "void *"),
    ("alloc", "void *", "void *, size_t, size_t"),
    ("alloc_zeroed", "void *", "void *, size_t, size_t"),
    ("free", "void ", "void *, void *, size_t, size_t"),
    ("realloc", "void *", "void *, void *, size_t, size_t, size_t"),
    ("resize", "void *", "void *, void *, size_t, size_t, size_t, size_t, bool"),
    ("reset", "void ", "void *"),
    ("add_region", "bool ", "void *, void *, size_t"),
    ("extend", "bool ", "void *, size_t"),
    ("usable_size", "size_t ", "void *, void *"),
    ("check", "int ", "void *"),
    ("free_bytes", "size_t ", "void *"),
    ("min_free_bytes", "size_t ", "void *"),
    ("used_bytes", "size_t ", "void *"),
    ("total_bytes", "size_t ", "void *"),
    ("walk_free", "void ", "void *, void (*)(void *, void *, size_t), void *"),
];

fn is_in_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

/// The table `heap`, with those of `functions` that `code` calls.
pub(super) fn declarations(
    functions: &[(String, String)],
    contract: &Contract,
    code: &str,
) -> Result<String, Error> {
    let (mut declared, mut members, mut values) = (String::new(), String::new(), Vec::new());
    for (role, result, parameters) in if contract.owns_memory { MALLOC } else { PLUGIN } {
        let is_used = code.contains(&format!("heap.{role}("));
        let Some((_, symbol)) = functions.iter().find(|(own, _)| own == role && is_used) else {
            continue;
        };
        // The assembler reads it, and has no way to quote it that all compilers share.
        if !symbol.chars().all(is_in_name) {
            return Err(Error::other(format!("{} is no name of a function in C", quoted(symbol))));
        }
        declared += &format!("{result}its_{role}({parameters}) __asm__(\"{symbol}\");\n");
        members += &format!("    {result}(*{role})({parameters});\n");
        values.push(format!("its_{role}"));
    }
    Ok(format!(
        "/* The allocator's functions. The table is volatile, so the compiler leaves out no call. */\n\
         {declared}\nstatic const volatile struct {{\n{members}}} heap = {{{}}};\n",
        values.join(", ")
    ))
}

/// Macros that move the program's own names out of the way of the allocator's.
pub(super) fn renamed(functions: &[(String, String)], code: &str) -> String {
    let is_defined = |symbol: &str| {
        let definitions =
            code.lines().filter(|line| line.starts_with("static ") || line.starts_with("} "));
        let heads = definitions.filter_map(|line| line.split(['(', '=']).next());
        heads
            .flat_map(|head| head.split(|character| !is_in_name(character)))
            .any(|name| name == symbol)
    };
    let taken = functions.iter().map(|(_, symbol)| symbol).filter(|symbol| is_defined(symbol));
    taken.map(|symbol| format!("#define {symbol} own_{symbol}\n")).collect()
}
