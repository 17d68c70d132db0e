//! Reads the symbols and the DWARF of an ELF file, of any architecture and word size.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use addr2line::Context;
use gimli::{AttributeValue, DebuggingInformationEntry, UnitOffset, UnitRef};
use object::{
    Architecture, Object, ObjectSection, ObjectSegment, ObjectSymbol, SectionKind, SymbolKind,
};

use super::demangle::demangled;
use super::program::{Function, ProgramFile};

/// A damaged file can have types that refer to themselves.
const MAX_INDIRECTIONS: usize = 8;

type Reader = gimli::EndianRcSlice<gimli::RunTimeEndian>;
type Entry = DebuggingInformationEntry<Reader>;

struct Elf {
    architecture: Architecture,
    build_id: Vec<u8>,
    /// The address of the first segment.
    base: u64,
    code: Vec<Range<u64>>,
    /// By address.
    functions: Vec<(Range<u64>, String)>,
    dwarf: Option<Context<Reader>>,
}

/// A log can name any path, so nothing but a regular file is opened.
fn read(path: &Path) -> Result<Vec<u8>, String> {
    match path.metadata().map_err(|error| error.to_string())?.is_file() {
        true => std::fs::read(path).map_err(|error| error.to_string()),
        false => Err("it is not a regular file".into()),
    }
}

pub(super) fn open(path: &Path) -> Result<Rc<dyn ProgramFile>, String> {
    let bytes = read(path)?;
    let file = object::File::parse(&*bytes).map_err(|error| format!("not an ELF file: {error}"))?;
    let build_id = file.build_id().ok().flatten().unwrap_or_default().to_vec();
    let separate = if file.has_debug_symbols() { None } else { debug_file(path, &file, &build_id) };
    let separate = separate.as_deref().and_then(|bytes| object::File::parse(bytes).ok());
    let debug = separate.as_ref().unwrap_or(&file);

    let architecture = file.architecture();
    let symbols = debug.symbols().chain(file.dynamic_symbols());
    let mut functions: Vec<_> = symbols
        .filter(|symbol| symbol.kind() == SymbolKind::Text && symbol.size() > 0)
        .filter_map(|symbol| {
            let start = without_mode(architecture, symbol.address());
            Some((start..start.saturating_add(symbol.size()), symbol.name().ok()?.to_owned()))
        })
        .collect();
    functions.sort_by_key(|(addresses, _)| addresses.start);
    // A file with only debug information keeps the places of its sections, but not their kinds.
    let is_code = |section: &object::Section<'_, '_>| {
        section.kind() == SectionKind::Text || section.name().is_ok_and(|name| name == ".text")
    };
    let code = file.sections().filter(is_code);
    Ok(Rc::new(Elf {
        architecture,
        build_id,
        base: file.segments().map(|segment| segment.address()).min().unwrap_or(0),
        code: code.map(|code| code.address()..code.address().saturating_add(code.size())).collect(),
        functions,
        dwarf: dwarf(debug),
    }))
}

/// The debug information of a stripped file, from where debuggers look for it.
fn debug_file(path: &Path, file: &object::File<'_>, build_id: &[u8]) -> Option<Vec<u8>> {
    let id: String = build_id.iter().map(|byte| format!("{byte:02x}")).collect();
    let by_id = id.split_at_checked(2).map(|(folder, name)| {
        PathBuf::from(format!("/usr/lib/debug/.build-id/{folder}/{name}.debug"))
    });
    let link = file.gnu_debuglink().ok().flatten().map(|(name, _)| OsStr::from_bytes(name));
    let linked = link
        .into_iter()
        .flat_map(|name| [path.with_file_name(name), path.with_file_name(".debug").join(name)]);
    by_id.into_iter().chain(linked).filter_map(|path| read(&path).ok()).find(|bytes| {
        object::File::parse(&**bytes)
            .is_ok_and(|debug| debug.build_id().ok().flatten().unwrap_or_default() == build_id)
    })
}

fn dwarf(file: &object::File<'_>) -> Option<Context<Reader>> {
    let endian = match file.is_little_endian() {
        true => gimli::RunTimeEndian::Little,
        false => gimli::RunTimeEndian::Big,
    };
    let load = |id: gimli::SectionId| {
        let data = file.section_by_name(id.name()).map(|section| section.uncompressed_data());
        Ok::<_, object::Error>(Reader::new(
            Rc::from(&*data.transpose()?.unwrap_or_default()),
            endian,
        ))
    };
    Context::from_dwarf(gimli::Dwarf::load(load).ok()?).ok()
}

/// ARM marks Thumb code in the lowest bit of an address, and Xtensa a call's window in the highest.
fn without_mode(architecture: Architecture, address: u64) -> u64 {
    match architecture {
        Architecture::Arm => address & !1,
        Architecture::Xtensa if address >> 31 == 1 => address & 0x3fff_ffff | 0x4000_0000,
        _ => address,
    }
}

impl Elf {
    fn symbol(&self, address: u64) -> Option<String> {
        let after = self.functions.partition_point(|(addresses, _)| addresses.start <= address);
        let (addresses, name) = self.functions[..after].last()?;
        addresses.contains(&address).then(|| demangled(name))
    }

    fn debug_callers(&self, call: u64) -> Option<Vec<Function>> {
        let dwarf = self.dwarf.as_ref()?;
        let unit = dwarf.find_dwarf_and_unit(call).skip_all_loads();
        let mut frames = dwarf.find_frames(call).skip_all_loads().ok()?;
        let mut functions = Vec::new();
        while let Some(frame) = frames.next().ok()? {
            let name = frame.function.and_then(|name| Some(demangled(&name.raw_name().ok()?)));
            let source = frame.location.and_then(|at| Some(format!("{}:{}", at.file?, at.line?)));
            let signature = unit.zip(frame.dw_die_offset);
            functions.push(Function {
                name: name.or_else(|| self.symbol(call))?,
                source,
                has_malloc_signature: signature.and_then(|(unit, at)| is_like_malloc(unit, at))
                    == Some(true),
            });
        }
        Some(functions).filter(|functions| !functions.is_empty())
    }
}

impl ProgramFile for Elf {
    fn build_id(&self) -> &[u8] {
        &self.build_id
    }

    fn callers(&self, address: u64) -> Vec<Function> {
        // glibc counts from the start of the file, even in a program that has fixed addresses.
        let address = if address < self.base { address.saturating_add(self.base) } else { address };
        // The return address may belong to the next line, or to the next function.
        let call = without_mode(self.architecture, address).saturating_sub(1);
        if !self.code.iter().any(|code| code.contains(&call)) {
            return Vec::new();
        }
        self.debug_callers(call).unwrap_or_else(|| {
            let function = |name| Function { name, source: None, has_malloc_signature: false };
            self.symbol(call).map(function).into_iter().collect()
        })
    }
}

fn follow(unit: UnitRef<'_, Reader>, entry: &Entry, attribute: gimli::DwAt) -> Option<Entry> {
    match entry.attr_value(attribute)? {
        AttributeValue::UnitRef(offset) => unit.entry(offset).ok(),
        _ => None,
    }
}

/// The type of `entry`, behind typedefs and qualifiers. `None` is `void`.
fn plain_type(unit: UnitRef<'_, Reader>, entry: &Entry) -> Option<Entry> {
    const ALIASES: [gimli::DwTag; 3] =
        [gimli::DW_TAG_typedef, gimli::DW_TAG_const_type, gimli::DW_TAG_volatile_type];
    let first = follow(unit, entry, gimli::DW_AT_type);
    std::iter::successors(first, |entry| follow(unit, entry, gimli::DW_AT_type))
        .take(MAX_INDIRECTIONS)
        .find(|entry| !ALIASES.contains(&entry.tag()))
}

/// Whether the function takes an unsigned word and returns `void *`, whatever its name.
fn is_like_malloc(unit: UnitRef<'_, Reader>, function: UnitOffset) -> Option<bool> {
    let origin = |entry: &Entry| follow(unit, entry, gimli::DW_AT_abstract_origin);
    let function = unit.entry(function).ok()?;
    let function = origin(&function).unwrap_or(function);
    let declared = follow(unit, &function, gimli::DW_AT_specification);
    let result = plain_type(unit, &function).or_else(|| plain_type(unit, &declared?))?;
    if result.tag() != gimli::DW_TAG_pointer_type || result.attr_value(gimli::DW_AT_type).is_some()
    {
        return Some(false);
    }
    let is_size = |kind: Entry| {
        let bytes = kind.attr_value(gimli::DW_AT_byte_size).and_then(|size| size.udata_value());
        kind.attr_value(gimli::DW_AT_encoding)
            == Some(AttributeValue::Encoding(gimli::DW_ATE_unsigned))
            && bytes == Some(unit.encoding().address_size.into())
    };
    let mut tree = unit.entries_tree(Some(function.offset())).ok()?;
    let mut children = tree.root().ok()?.children();
    while let Some(child) = children.next().ok()? {
        let entry = child.entry();
        if entry.tag() == gimli::DW_TAG_formal_parameter
            && plain_type(unit, entry).is_some_and(is_size)
        {
            return Some(true);
        }
    }
    Some(false)
}
