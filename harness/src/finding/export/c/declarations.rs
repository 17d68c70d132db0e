//! How an exported C program names the allocator's functions.

use crate::error::Error;
use crate::finding::export::parts::is_in_name;
use crate::format::Spelling;
use crate::format::c::Interface;
use crate::text::quoted;

struct Signature {
    role: &'static str,
    /// With the space that comes before a name, if it needs one.
    result: &'static str,
    parameters: &'static str,
}

const fn function(result: &'static str, role: &'static str, parameters: &'static str) -> Signature {
    Signature { role, result, parameters }
}

const MALLOC: &[Signature] = &[
    function("void ", "init", "void"),
    function("void *", "malloc", "size_t"),
    function("void ", "free", "void *"),
    function("void *", "realloc", "void *, size_t"),
    function("void *", "trim", "void *, size_t"),
    function("void *", "calloc", "size_t, size_t"),
    function("void *", "aligned_alloc", "size_t, size_t"),
    function("void *", "memalign", "size_t, size_t"),
    function("int ", "posix_memalign", "void **, size_t, size_t"),
    function("size_t ", "usable_size", "void *"),
    function("int ", "check", "void"),
    function("size_t ", "free_bytes", "void"),
    function("size_t ", "min_free_bytes", "void"),
];

const PLUGIN: &[Signature] = &[
    function("void *", "init", "void *, size_t"),
    function("void ", "destroy", "void *"),
    function("void *", "alloc", "void *, size_t, size_t"),
    function("void *", "alloc_zeroed", "void *, size_t, size_t"),
    function("void ", "free", "void *, void *, size_t, size_t"),
    function("void *", "realloc", "void *, void *, size_t, size_t, size_t"),
    function("void *", "trim", "void *, void *, size_t, size_t, size_t"),
    function("void *", "resize", "void *, void *, size_t, size_t, size_t, size_t, bool"),
    function("void ", "reset", "void *"),
    function("bool ", "add_region", "void *, void *, size_t"),
    function("bool ", "extend", "void *, size_t"),
    function("size_t ", "usable_size", "void *, void *"),
    function("int ", "check", "void *"),
    function("size_t ", "free_bytes", "void *"),
    function("size_t ", "min_free_bytes", "void *"),
    function("size_t ", "used_bytes", "void *"),
    function("size_t ", "total_bytes", "void *"),
    function("void ", "walk_free", "void *, void (*)(void *, void *, size_t), void *"),
];

/// The table `heap`, with those of the allocator's functions that `code` calls.
pub(super) fn declarations(interface: Interface<'_>, code: &str) -> Result<String, Error> {
    let signatures =
        if interface.conventions.spelling == Spelling::Malloc { MALLOC } else { PLUGIN };
    let mut declared = String::new();
    let mut members = String::new();
    let mut values = Vec::new();
    for Signature { role, result, parameters } in signatures {
        let Some(symbol) = interface.symbol(role) else { continue };
        if !code.contains(&format!("heap.{role}(")) {
            continue;
        }
        // The assembler reads it, and has no way to quote it that all compilers share.
        if !symbol.chars().all(is_in_name) {
            return Err(Error::bad_input(format!(
                "{} is no name of a function in C",
                quoted(symbol)
            )));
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

/// Whether `name` stands in one of the program's own definitions, before any parameters or value.
fn defines(code: &str, name: &str) -> bool {
    let definitions =
        code.lines().filter(|line| line.starts_with("static ") || line.starts_with("} "));
    let mut heads = definitions.filter_map(|line| line.split(['(', '=']).next());
    heads.any(|head| head.split(|character| !is_in_name(character)).any(|word| word == name))
}

/// Macros that move the program's own names out of the way of the allocator's.
pub(super) fn renamed<'a>(symbols: impl Iterator<Item = &'a String>, code: &str) -> String {
    let mut macros = String::new();
    for symbol in symbols {
        if defines(code, symbol) {
            macros += &format!("#define {symbol} own_{symbol}\n");
        }
    }
    macros
}
