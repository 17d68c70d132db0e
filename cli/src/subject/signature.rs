//! The types of a library's functions, as far as they matter for calling them.

use std::collections::BTreeMap;
use std::fmt;

/// The bytes of a pointer. A subject has the word size of the program that loads it.
pub(super) const WORD: u64 = size_of::<usize>() as u64;

/// What a library's debug information says. It is empty if there is none.
#[derive(Default)]
pub(super) struct Signatures {
    /// Those that it defines and exports.
    pub functions: Vec<Function>,
    /// What it declares, by symbol, whether or not anything defines it.
    pub declared: BTreeMap<String, Declared>,
}

impl Signatures {
    pub fn function(&self, name: &str) -> Option<&Function> {
        self.functions.iter().find(|function| function.is_called(name))
    }
}

#[derive(Clone, Debug)]
pub(super) enum Declared {
    Function { result: Type },
    Variable { bytes: Option<u64> },
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Function {
    /// As in the source. That of a method is `Class::method`.
    pub name: String,
    /// As the linker knows it.
    pub symbol: String,
    pub result: Type,
    pub parameters: Vec<Parameter>,
}

impl Function {
    pub fn is_called(&self, name: &str) -> bool {
        self.name == name || self.symbol == name
    }
}

impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.parameters.iter().map(|parameter| &*parameter.name).collect();
        write!(f, "{}({})", self.name, names.join(", "))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Parameter {
    pub name: String,
    pub type_: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Type {
    /// The `typedef` by which it is named.
    pub alias: Option<String>,
    pub form: Form,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Form {
    Void,
    Bool,
    Integer(Integer),
    /// An integer with named values.
    Enum(Integer, Vec<(String, i64)>),
    /// A pointer or a reference.
    Pointer(Box<Type>),
    Record(Record),
    /// Anything that glue cannot pass, such as a float.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Integer {
    pub bytes: u64,
    pub is_signed: bool,
}

impl Integer {
    pub const SIZE: Self = Self { bytes: WORD, is_signed: false };

    /// The largest size that it can hold.
    pub fn largest(self) -> usize {
        let bits = self.bytes * 8 - u64::from(self.is_signed);
        if bits >= WORD * 8 { usize::MAX } else { (1 << bits) - 1 }
    }
}

/// A struct, a union or a class.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Record {
    pub name: String,
    /// `None` if it is only declared.
    pub bytes: Option<u64>,
    /// The records that these hold or point to are given without their own fields.
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Field {
    pub name: String,
    pub offset: u64,
    pub type_: Type,
}

impl From<Form> for Type {
    fn from(form: Form) -> Self {
        Self { alias: None, form }
    }
}

impl Type {
    pub fn integer(&self) -> Option<Integer> {
        match self.form {
            Form::Integer(integer) => Some(integer),
            _ => None,
        }
    }

    /// What it points to.
    pub fn target(&self) -> Option<&Self> {
        match &self.form {
            Form::Pointer(target) => Some(target),
            _ => None,
        }
    }

    pub fn record(&self) -> Option<&Record> {
        match &self.form {
            Form::Record(record) => Some(record),
            _ => None,
        }
    }

    pub fn is_pointer(&self) -> bool {
        self.target().is_some()
    }

    /// Whether it points to `void` or to bytes.
    pub fn is_raw_pointer(&self) -> bool {
        let target = self.target().map(|target| &target.form);
        matches!(target, Some(Form::Void | Form::Integer(Integer { bytes: 1, .. })))
    }

    pub fn points_to_raw_pointer(&self) -> bool {
        self.target().is_some_and(Self::is_raw_pointer)
    }

    /// Whether it is a number of any kind, or a truth value.
    pub fn is_scalar(&self) -> bool {
        matches!(self.form, Form::Bool | Form::Integer(_) | Form::Enum(..))
    }

    /// Whether both are pointers to the same record, or raw pointers of the same name.
    pub fn is_same_pointer(&self, other: &Self) -> bool {
        match (self.target().and_then(Self::record), other.target().and_then(Self::record)) {
            (Some(own), Some(other)) => own.name == other.name,
            _ => self.is_raw_pointer() && other.is_raw_pointer() && self.alias == other.alias,
        }
    }
}
