//! Reads signatures from a library's debug information.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;

use gimli::{AttributeValue, DwAt, EndianSlice, RunTimeEndian, UnitOffset, constants as dw};
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};

use super::signature::{
    Declared, Field, Form, Function, Integer, Parameter, Record, Signatures, Type, WORD,
};

type Bytes<'a> = EndianSlice<'a, RunTimeEndian>;
type Entry<'a> = gimli::DebuggingInformationEntry<Bytes<'a>>;

/// Damaged information can refer to itself, so no chain is followed further than this.
const LONGEST_CHAIN: usize = 24;

/// What cannot be read is left out.
pub(super) fn read(library: &Path) -> Signatures {
    let bytes = std::fs::read(library).unwrap_or_default();
    let Ok(file) = object::File::parse(&*bytes) else { return Signatures::default() };
    let section = |id: gimli::SectionId| -> Result<Cow<'_, [u8]>, gimli::Error> {
        let data = file.section_by_name(id.name()).and_then(|it| it.uncompressed_data().ok());
        Ok(data.unwrap_or_default())
    };
    let Ok(sections) = gimli::DwarfSections::load(section) else { return Signatures::default() };
    let dwarf = sections.borrow(|data| EndianSlice::new(data, RunTimeEndian::default()));
    let mut found = Found::default();
    let mut headers = dwarf.units();
    while let Ok(Some(header)) = headers.next() {
        if let Ok(unit) = dwarf.unit(header) {
            Unit { dwarf: &dwarf, unit: &unit, has_types: has_types(&unit) }.collect(&mut found);
        }
    }
    found.exported_by(&file)
}

#[derive(Default)]
struct Found {
    by_symbol: BTreeMap<String, Function>,
    by_address: BTreeMap<u64, Function>,
    declared: BTreeMap<String, Declared>,
    /// One file may only declare a record that another defines.
    record_sizes: BTreeMap<String, u64>,
}

impl Found {
    fn exported_by(self, file: &object::File<'_>) -> Signatures {
        let mut functions: Vec<Function> = Vec::new();
        let mut methods: Vec<(u64, String)> = Vec::new();
        for symbol in file.dynamic_symbols() {
            let Ok(name) = symbol.name() else { continue };
            if symbol.is_undefined() || symbol.kind() != SymbolKind::Text {
                continue;
            }
            let known = self.by_symbol.get(name).or(self.by_address.get(&symbol.address()));
            let Some(mut function) = known.cloned() else { continue };
            if !name.starts_with("_Z") {
                // It may be an alias.
                function.name = name.into();
            }
            // A constructor has two symbols.
            let identity = (symbol.address(), function.name.clone());
            if methods.contains(&identity) {
                continue;
            }
            methods.push(identity);
            function.symbol = name.into();
            for parameter in &mut function.parameters {
                self.complete(&mut parameter.type_);
            }
            functions.push(function);
        }
        functions.sort_by(|one, other| (&one.name, &one.symbol).cmp(&(&other.name, &other.symbol)));
        Signatures { functions, declared: self.declared }
    }

    fn complete(&self, type_: &mut Type) {
        if let Form::Pointer(target) = &mut type_.form
            && let Form::Record(record) = &mut target.form
        {
            record.bytes = record.bytes.or(self.record_sizes.get(&record.name).copied());
        }
    }
}

/// Whether the fields of a record are wanted. Those of a field's own records never are.
#[derive(Clone, Copy, PartialEq)]
enum Fields {
    Read,
    Skip,
}

struct Unit<'a, 'data> {
    dwarf: &'a gimli::Dwarf<Bytes<'data>>,
    unit: &'a gimli::Unit<Bytes<'data>>,
    has_types: bool,
}

/// With `-g1`, and from an assembler, every function looks like `void f(void)`.
fn has_types(unit: &gimli::Unit<Bytes<'_>>) -> bool {
    let mut cursor = unit.entries();
    while let Ok(Some(entry)) = cursor.next_dfs() {
        if entry.tag() == dw::DW_TAG_base_type {
            return true;
        }
    }
    false
}

impl<'data> Unit<'_, 'data> {
    fn collect(&self, found: &mut Found) {
        let mut definitions: Vec<Entry<'data>> = Vec::new();
        // The class of each method, and the records that the walk is inside, with their depths.
        let mut classes: BTreeMap<UnitOffset, String> = BTreeMap::new();
        let mut open_records: Vec<(isize, String)> = Vec::new();
        let mut cursor = self.unit.entries();
        while let Ok(Some(entry)) = cursor.next_dfs() {
            open_records.retain(|(depth, _)| *depth < entry.depth());
            match entry.tag() {
                dw::DW_TAG_structure_type | dw::DW_TAG_class_type => {
                    let Some(name) = self.text(entry, dw::DW_AT_name) else { continue };
                    if let Some(bytes) = self.number(entry, dw::DW_AT_byte_size) {
                        found.record_sizes.insert(name.clone(), bytes);
                    }
                    open_records.push((entry.depth(), name));
                }
                dw::DW_TAG_subprogram => {
                    if let Some((_, class)) = open_records.last() {
                        classes.insert(entry.offset(), class.clone());
                    }
                    if entry.has_attr(dw::DW_AT_declaration) {
                        let result = self.type_of(entry, Fields::Skip, 0);
                        let declared = Declared::Function { result };
                        found.declared.extend(self.symbol(entry).map(|symbol| (symbol, declared)));
                    } else {
                        definitions.push(entry.clone());
                    }
                }
                dw::DW_TAG_variable if entry.has_attr(dw::DW_AT_declaration) => {
                    let declared = Declared::Variable { bytes: self.size_of_type(entry, 0) };
                    found.declared.extend(self.symbol(entry).map(|symbol| (symbol, declared)));
                }
                _ => {}
            }
        }
        for entry in definitions {
            self.add_definition(&entry, &classes, found);
        }
    }

    fn add_definition(
        &self,
        entry: &Entry<'data>,
        classes: &BTreeMap<UnitOffset, String>,
        found: &mut Found,
    ) {
        let Some(mut function) = self.function(entry) else { return };
        let origins = self.origins(entry);
        if let Some(class) = origins.iter().find_map(|origin| classes.get(&origin.offset())) {
            function.name = format!("{class}::{}", function.name);
        }
        let start = entry.attr_value(dw::DW_AT_low_pc);
        let address = start.and_then(|start| self.dwarf.attr_address(self.unit, start).ok()?);
        if let Some(address) = address {
            found.by_address.entry(address).or_insert_with(|| function.clone());
        }
        if self.inherited(entry, dw::DW_AT_external).is_some() {
            found.by_symbol.entry(function.symbol.clone()).or_insert(function);
        }
    }

    /// `None` if it has no name, takes any number of arguments, or is described without types.
    fn function(&self, entry: &Entry<'data>) -> Option<Function> {
        let name = self.text(entry, dw::DW_AT_name)?;
        // A copy that the optimiser made may have lost parameters, which its origin still lists.
        let original = self.linked(entry, dw::DW_AT_abstract_origin).unwrap_or(entry.clone());
        let mut parameters = Vec::new();
        for child in self.children(&original) {
            match child.tag() {
                dw::DW_TAG_formal_parameter => {
                    let numbered = || format!("arg{}", parameters.len() + 1);
                    let name = self.text(&child, dw::DW_AT_name).unwrap_or_else(numbered);
                    let type_ = self.type_of(&child, Fields::Read, 0);
                    parameters.push(Parameter { name, type_ });
                }
                dw::DW_TAG_unspecified_parameters => return None,
                _ => {}
            }
        }
        let result = self.type_of(entry, Fields::Read, 0);
        if result.form == Form::Void && parameters.is_empty() && !self.has_types {
            return None;
        }
        Some(Function { name, symbol: self.symbol(entry)?, result, parameters })
    }

    fn symbol(&self, entry: &Entry<'data>) -> Option<String> {
        self.text(entry, dw::DW_AT_linkage_name).or_else(|| self.text(entry, dw::DW_AT_name))
    }

    fn linked(&self, entry: &Entry<'data>, name: DwAt) -> Option<Entry<'data>> {
        self.entry_at(entry.attr_value(name)?)
    }

    fn entry_at(&self, reference: AttributeValue<Bytes<'data>>) -> Option<Entry<'data>> {
        match reference {
            AttributeValue::UnitRef(offset) => self.unit.entry(offset).ok(),
            _ => None,
        }
    }

    /// `entry`, and the entries that it is an instance or the definition of.
    fn origins(&self, entry: &Entry<'data>) -> Vec<Entry<'data>> {
        let origin = |entry: &Entry<'data>| {
            self.linked(entry, dw::DW_AT_abstract_origin)
                .or_else(|| self.linked(entry, dw::DW_AT_specification))
        };
        std::iter::successors(Some(entry.clone()), origin).take(LONGEST_CHAIN).collect()
    }

    fn inherited(&self, entry: &Entry<'data>, name: DwAt) -> Option<AttributeValue<Bytes<'data>>> {
        self.origins(entry).iter().find_map(|origin| origin.attr_value(name))
    }

    fn text(&self, entry: &Entry<'data>, name: DwAt) -> Option<String> {
        let text = self.dwarf.attr_string(self.unit, self.inherited(entry, name)?).ok()?;
        Some(text.to_string_lossy().into())
    }

    fn number(&self, entry: &Entry<'data>, name: DwAt) -> Option<u64> {
        entry.attr_value(name)?.udata_value()
    }

    fn children(&self, parent: &Entry<'data>) -> Vec<Entry<'data>> {
        let mut entries = Vec::new();
        if let Ok(mut tree) = self.unit.entries_tree(Some(parent.offset()))
            && let Ok(root) = tree.root()
        {
            let mut children = root.children();
            while let Ok(Some(child)) = children.next() {
                entries.push(child.entry().clone());
            }
        }
        entries
    }

    /// The type that `owner` has, returns or refers to. `depth` counts the links followed.
    fn type_of(&self, owner: &Entry<'data>, fields: Fields, depth: usize) -> Type {
        let Some(reference) = self.inherited(owner, dw::DW_AT_type) else {
            return Form::Void.into();
        };
        let Some(entry) = self.entry_at(reference).filter(|_| depth < LONGEST_CHAIN) else {
            return Form::Other.into();
        };
        let inner = || self.type_of(&entry, fields, depth + 1);
        match entry.tag() {
            dw::DW_TAG_const_type | dw::DW_TAG_volatile_type | dw::DW_TAG_restrict_type => inner(),
            dw::DW_TAG_typedef => named(inner(), self.text(&entry, dw::DW_AT_name)),
            dw::DW_TAG_pointer_type | dw::DW_TAG_reference_type => {
                Form::Pointer(Box::new(inner())).into()
            }
            dw::DW_TAG_base_type => self.base(&entry).into(),
            dw::DW_TAG_enumeration_type => self.enumeration(&entry).into(),
            dw::DW_TAG_structure_type | dw::DW_TAG_class_type | dw::DW_TAG_union_type => {
                Form::Record(self.record(&entry, fields)).into()
            }
            _ => Form::Other.into(),
        }
    }

    fn integer(&self, entry: &Entry<'data>, is_signed: bool) -> Option<Integer> {
        let bytes = self.number(entry, dw::DW_AT_byte_size)?;
        [1, 2, 4, 8].contains(&bytes).then_some(Integer { bytes, is_signed })
    }

    fn base(&self, entry: &Entry<'data>) -> Form {
        let Some(AttributeValue::Encoding(encoding)) = entry.attr_value(dw::DW_AT_encoding) else {
            return Form::Other;
        };
        let integer = match encoding {
            dw::DW_ATE_boolean => return Form::Bool,
            dw::DW_ATE_signed | dw::DW_ATE_signed_char => self.integer(entry, true),
            dw::DW_ATE_unsigned | dw::DW_ATE_unsigned_char => self.integer(entry, false),
            _ => None,
        };
        integer.map_or(Form::Other, Form::Integer)
    }

    fn enumeration(&self, entry: &Entry<'data>) -> Form {
        let constant = |child: &Entry<'data>| {
            let value = child.attr_value(dw::DW_AT_const_value)?;
            let value = value.udata_value().map(u64::cast_signed).or(value.sdata_value())?;
            Some((self.text(child, dw::DW_AT_name)?, value))
        };
        let constants: Vec<(String, i64)> =
            self.children(entry).iter().filter_map(constant).collect();
        let is_signed = constants.iter().any(|(_, value)| *value < 0);
        self.integer(entry, is_signed).map_or(Form::Other, |integer| Form::Enum(integer, constants))
    }

    fn record(&self, entry: &Entry<'data>, fields: Fields) -> Record {
        let field = |member: &Entry<'data>| {
            if member.tag() != dw::DW_TAG_member || member.has_attr(dw::DW_AT_bit_size) {
                return None;
            }
            Some(Field {
                name: self.text(member, dw::DW_AT_name)?,
                offset: self.number(member, dw::DW_AT_data_member_location)?,
                type_: self.type_of(member, Fields::Skip, 0),
            })
        };
        Record {
            name: self.text(entry, dw::DW_AT_name).unwrap_or_default(),
            bytes: self.number(entry, dw::DW_AT_byte_size),
            fields: match fields {
                Fields::Read => self.children(entry).iter().filter_map(field).collect(),
                Fields::Skip => Vec::new(),
            },
        }
    }

    fn size_of_type(&self, owner: &Entry<'data>, depth: usize) -> Option<u64> {
        let entry = self.linked(owner, dw::DW_AT_type).filter(|_| depth < LONGEST_CHAIN)?;
        if entry.tag() == dw::DW_TAG_pointer_type {
            return Some(WORD);
        }
        if let Some(bytes) = self.number(&entry, dw::DW_AT_byte_size) {
            return Some(bytes);
        }
        let mut bytes = self.size_of_type(&entry, depth + 1)?;
        // An array has a child for each dimension.
        for range in self.children(&entry) {
            let last = self.number(&range, dw::DW_AT_upper_bound);
            let count = self.number(&range, dw::DW_AT_count).or_else(|| last?.checked_add(1))?;
            bytes = bytes.checked_mul(count)?;
        }
        Some(bytes)
    }
}

/// `type_` behind a `typedef`, which also names a record that has no name.
fn named(mut type_: Type, alias: Option<String>) -> Type {
    if let Form::Record(record) = &mut type_.form
        && record.name.is_empty()
    {
        record.name = alias.clone().unwrap_or_default();
    }
    Type { alias, form: type_.form }
}
