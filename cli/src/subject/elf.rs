//! What a shared library's file says about it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use object::read::elf::{ElfFile, FileHeader};
use object::{Architecture, File, Object, ObjectKind, ObjectSection, ObjectSymbol, SymbolKind};

pub(super) struct Elf {
    pub architecture: Architecture,
    /// Those that it defines and exports itself.
    pub functions: BTreeSet<String>,
    /// The length of each one's code.
    pub function_bytes: BTreeMap<String, u64>,
    /// The symbols that it takes from elsewhere.
    pub imports: Vec<String>,
    /// The file names of the libraries that it needs, and its own.
    pub libraries: Vec<String>,
    /// The name by which other libraries ask the loader for it.
    pub own_name: Option<String>,
}

impl Elf {
    /// `None` if the file is not a shared library with a table of symbols.
    pub fn read(path: &Path) -> Option<Self> {
        // Reading a pipe or a device might never end.
        let bytes = path.is_file().then(|| std::fs::read(path).ok())??;
        let file = File::parse(&*bytes).ok().filter(|file| file.kind() == ObjectKind::Dynamic)?;
        let strings = file.section_by_name(".dynstr")?.data().ok()?;
        let strings = strings.split(|&byte| byte == 0).filter_map(|text| str::from_utf8(text).ok());
        let mut function_bytes = BTreeMap::new();
        let mut imports = Vec::new();
        for symbol in file.dynamic_symbols() {
            let Ok(name) = symbol.name() else { continue };
            if symbol.is_undefined() && !symbol.is_weak() {
                imports.push(name.to_owned());
            } else if !symbol.is_undefined() && symbol.kind() == SymbolKind::Text {
                function_bytes.insert(name.to_owned(), symbol.size());
            }
        }
        Some(Self {
            architecture: file.architecture(),
            functions: function_bytes.keys().cloned().collect(),
            function_bytes,
            imports,
            libraries: strings.filter(|text| text.contains(".so")).map(String::from).collect(),
            own_name: match &file {
                File::Elf32(file) => own_name(file),
                File::Elf64(file) => own_name(file),
                _ => None,
            },
        })
    }
}

fn own_name<Header: FileHeader>(file: &ElfFile<'_, Header>) -> Option<String> {
    let table = file.elf_dynamic_table().ok()?;
    let entry = table.iter().find(|entry| entry.tag == object::elf::DT_SONAME)?;
    Some(String::from_utf8_lossy(table.string(entry).ok()?).into())
}
