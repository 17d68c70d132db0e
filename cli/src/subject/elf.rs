//! What a shared library's file says about it.

use std::collections::BTreeSet;
use std::path::Path;

use object::{Architecture, Object, ObjectKind, ObjectSection, ObjectSymbol, SymbolKind};

pub(super) struct Elf {
    pub architecture: Architecture,
    /// Those that it defines and exports itself.
    pub functions: BTreeSet<String>,
    /// The symbols that it takes from elsewhere.
    pub imports: Vec<String>,
    /// The file names of the libraries that it needs, and its own.
    pub libraries: Vec<String>,
}

impl Elf {
    /// `None` if the file is not a shared library with a table of symbols.
    pub fn read(path: &Path) -> Option<Self> {
        // Reading a pipe or a device might never end.
        let bytes = path.is_file().then(|| std::fs::read(path).ok())??;
        let file = object::File::parse(&*bytes).ok()?;
        let strings = file.section_by_name(".dynstr")?.data().ok()?;
        let strings = strings.split(|&byte| byte == 0).filter_map(|text| str::from_utf8(text).ok());
        let names = |is_wanted: fn(&object::Symbol<'_, '_>) -> bool| {
            let symbols = file.dynamic_symbols().filter(is_wanted);
            symbols.filter_map(|symbol| Some(symbol.name().ok()?.to_owned()))
        };
        (file.kind() == ObjectKind::Dynamic).then(|| Self {
            architecture: file.architecture(),
            functions: names(|symbol| !symbol.is_undefined() && symbol.kind() == SymbolKind::Text)
                .collect(),
            imports: names(|symbol| symbol.is_undefined() && !symbol.is_weak()).collect(),
            libraries: strings.filter(|text| text.contains(".so")).map(String::from).collect(),
        })
    }
}
