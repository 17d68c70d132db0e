//! What a library's imports tell of where it keeps its state.

use std::ffi::CStr;

/// Functions that give a library state outside its own segment.
const STATEFUL: [&str; 19] = [
    "malloc",
    "calloc",
    "realloc",
    "reallocarray",
    "aligned_alloc",
    "memalign",
    "posix_memalign",
    "valloc",
    "strdup",
    "strndup",
    "mmap",
    "mmap64",
    "mprotect",
    "sbrk",
    "brk",
    "pthread_create",
    "pthread_key_create",
    "thrd_create",
    "tss_create",
];
/// How the symbols of `operator new` and `operator new[]` begin.
const OPERATORS_NEW: [&str; 2] = ["_Znw", "_Zna"];

// The layout of an ELF file for this process's word size, as offsets in bytes.
const WORD: usize = size_of::<usize>();
const FILE_SECTIONS: usize = 24 + 2 * WORD;
const FILE_SECTION_COUNT: usize = 36 + 3 * WORD;
const SECTION_LEN: usize = 16 + 6 * WORD;
const SECTION_TYPE: usize = 4;
const SECTION_OFFSET: usize = 8 + 2 * WORD;
const SECTION_SIZE: usize = 8 + 3 * WORD;
const SECTION_LINK: usize = 8 + 4 * WORD;
const SYMBOL_LEN: usize = 8 + 2 * WORD;
const SYMBOL_SECTION: usize = if WORD == 8 { 6 } else { 14 };
const DYNAMIC_SYMBOLS: usize = 11;

fn number(bytes: &[u8], offset: usize, len: usize) -> Option<usize> {
    let mut word = [0; WORD];
    word[..len].copy_from_slice(bytes.get(offset..)?.get(..len)?);
    Some(usize::from_le_bytes(word))
}

fn contents<'a>(file: &'a [u8], section: &[u8]) -> Option<&'a [u8]> {
    let offset = number(section, SECTION_OFFSET, WORD)?;
    file.get(offset..)?.get(..number(section, SECTION_SIZE, WORD)?)
}

/// The symbols that an ELF file needs from others. `None` if it does not list its sections.
fn imports(file: &[u8]) -> Option<Vec<&str>> {
    let table = file.get(number(file, FILE_SECTIONS, WORD)?..)?;
    let count = number(file, FILE_SECTION_COUNT, 2)?;
    let sections: Vec<&[u8]> = table.chunks_exact(SECTION_LEN).take(count).collect();
    let symbols = sections
        .iter()
        .find(|section| number(section, SECTION_TYPE, 4) == Some(DYNAMIC_SYMBOLS))?;
    let names = contents(file, sections.get(number(symbols, SECTION_LINK, 4)?)?)?;
    let mut imports = Vec::new();
    for symbol in contents(file, symbols)?.chunks_exact(SYMBOL_LEN) {
        if number(symbol, SYMBOL_SECTION, 2)? == 0 {
            let name = CStr::from_bytes_until_nul(names.get(number(symbol, 0, 4)?..)?).ok()?;
            imports.extend(name.to_str().ok());
        }
    }
    Some(imports)
}

/// A function that the library in `file` imports, and that gives it state outside its segment.
pub(super) fn stateful_import(file: &[u8]) -> Option<&'static str> {
    let imports = imports(file)?;
    let is_new = |name: &&str| OPERATORS_NEW.iter().any(|start| name.starts_with(start));
    if imports.iter().any(is_new) {
        return Some("operator new");
    }
    STATEFUL.into_iter().find(|name| imports.contains(name))
}
