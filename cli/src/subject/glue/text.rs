//! The C for one call: its declaration, its arguments and how its answer is read.

use crate::subject::infer::{Answer, Argument, Call, Success};
use crate::subject::roles::{Role, Value};
use crate::subject::signature::{Field, Form, Integer, Record, Type};

/// The heap, which is one variable for all calls.
pub(super) const HEAP: &str = "glue_heap";

/// Names from a library are the user's text. This keeps them inside a string.
pub(super) fn string_literal(text: &str) -> String {
    let escaped = text.bytes().map(|byte| match byte {
        b'"' | b'\\' | b'?' => format!("\\{byte:03o}"),
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// And this inside a comment.
pub(super) fn comment(text: &str) -> String {
    let is_safe = |character: char| character.is_ascii_graphic() && !"*?\\".contains(character);
    let safe: String = text.chars().map(|it| if is_safe(it) { it } else { ' ' }).collect();
    format!("/* {safe} */")
}

pub(super) fn body(lines: &[String]) -> String {
    let lines: String = lines.iter().map(|line| format!("    {line}\n")).collect();
    format!("{{\n{lines}}}\n")
}

fn integer_name(integer: Integer) -> String {
    if integer == Integer::SIZE {
        return "size_t".into();
    }
    format!("{}int{}_t", if integer.is_signed { "" } else { "u" }, integer.bytes * 8)
}

/// A type that is passed as `type_` is, with the space that a name needs after it.
fn type_name(type_: &Type) -> String {
    match type_.form {
        Form::Bool => "bool ".into(),
        Form::Integer(integer) | Form::Enum(integer, _) => format!("{} ", integer_name(integer)),
        Form::Pointer(_) => "void *".into(),
        Form::Void | Form::Record(_) | Form::Other => "void ".into(),
    }
}

/// A struct of the size of `record`, with the `fields` that are used under names of our own.
fn record_definition(name: &str, record: &Record, fields: &[(&str, &Field)]) -> String {
    let mut fields = fields.to_vec();
    fields.sort_by_key(|(_, field)| field.offset);
    let mut members = String::new();
    let mut end = 0;
    let padding = |from: u64, to: u64| match to.saturating_sub(from) {
        0 => String::new(),
        bytes => format!(" char unused_{from}[{bytes}];"),
    };
    for (name, field) in fields {
        members += &padding(end, field.offset);
        members += &format!(" {}{name};", type_name(&field.type_));
        let bytes = field.type_.integer().unwrap_or(Integer::SIZE).bytes;
        end = field.offset + bytes;
    }
    members += &padding(end, record.bytes.unwrap_or(0));
    format!("struct {name} {{{members} }};\n")
}

/// The C for a call.
pub(super) struct CallText<'a> {
    pub call: &'a Call,
    /// The expression for the alignment.
    pub align: &'a str,
}

impl CallText<'_> {
    pub fn name(&self) -> String {
        format!("real_{}", self.call.role)
    }

    fn record_name(&self) -> String {
        format!("glue_{}_record", self.call.role)
    }

    /// The type of the answer, be it returned or stored.
    fn answer_type(&self) -> &Type {
        let stored = self.call.out().and_then(|out| out.type_.target());
        stored.unwrap_or(&self.call.function.result)
    }

    fn record(&self) -> Option<String> {
        if let Answer::Field(field) = &self.call.answer {
            let record = self.answer_type().record()?;
            return Some(record_definition(&self.record_name(), record, &[("count", field)]));
        }
        self.call.pairs().find_map(|(argument, parameter)| {
            let Argument::Regions { start, size } = argument else { return None };
            let fields = [("start", &**start), ("size", &**size)];
            let record = parameter.type_.target()?.record()?;
            Some(record_definition(&self.record_name(), record, &fields))
        })
    }

    /// It has a name of its own, which no header declares in another way.
    pub fn declaration(&self) -> String {
        let function = &self.call.function;
        let result = match function.result.form {
            Form::Record(_) => format!("struct {} ", self.record_name()),
            _ => type_name(&function.result),
        };
        let types = function.parameters.iter().map(|it| type_name(&it.type_).trim_end().to_owned());
        let types: Vec<String> = types.collect();
        format!(
            "{}\n{}{result}{}({}) __asm__({});\n",
            comment(&function.to_string()),
            self.record().unwrap_or_default(),
            self.name(),
            if types.is_empty() { "void".into() } else { types.join(", ") },
            string_literal(&function.symbol)
        )
    }

    fn argument(&self, argument: &Argument, type_: &Type) -> String {
        let value = match argument {
            Argument::Text => return "(void *)\"heapfuzz\"".into(),
            Argument::Regions { .. } => return "regions".into(),
            Argument::Out => return "&answer".into(),
            Argument::Unread => return "&(uint64_t){0}".into(),
            Argument::Value(value) => *value,
        };
        let expression = match value {
            Value::Number(_) if type_.is_pointer() => return "NULL".into(),
            Value::Heap => HEAP.into(),
            Value::Align => self.align.into(),
            Value::End => "(char *)start + size".into(),
            _ => value.to_string(),
        };
        let is_address = matches!(value, Value::Block | Value::Start | Value::End);
        if is_address && !type_.is_pointer() {
            format!("(uintptr_t)({expression})")
        } else {
            expression
        }
    }

    pub fn expression(&self) -> String {
        let arguments =
            self.call.pairs().map(|(it, parameter)| self.argument(it, &parameter.type_));
        format!("{}({})", self.name(), arguments.collect::<Vec<_>>().join(", "))
    }

    /// A statement for each number that a narrow parameter would cut short.
    pub fn guards(&self, refusal: &str) -> Vec<String> {
        let mut lines = Vec::new();
        for value in [Value::Count, Value::Size] {
            let largest = self.call.largest(value);
            if largest < usize::MAX {
                lines.push(format!("if ({value} > {largest}u) return {refusal};"));
            }
        }
        lines
    }

    /// The statements that must come before the call.
    pub fn preparation(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for argument in &self.call.arguments {
            if let Argument::Regions { start, .. } = argument {
                let cast = if start.type_.is_pointer() { "" } else { "(uintptr_t)" };
                lines.push(format!("static struct {} regions[2];", self.record_name()));
                lines.push(format!("regions[0].start = {cast}start;"));
                lines.push("regions[0].size = size;".into());
            }
        }
        lines
    }

    /// Statements that make the call and leave its block, handle or count in `answer`.
    pub fn answering(&self) -> Vec<String> {
        let (type_, zero) = match self.call.answer {
            Answer::Field(_) => (format!("struct {} ", self.record_name()), "{0}"),
            _ => (type_name(self.answer_type()), "0"),
        };
        let mut lines = self.preparation();
        if self.call.out().is_some() {
            lines.push(format!("{type_}answer = {zero};"));
            lines.push(format!("{};", self.expression()));
        } else {
            lines.push(format!("{type_}answer = {};", self.expression()));
        }
        lines
    }

    /// Statements that make the call and return its block or count.
    pub fn returning(&self) -> Vec<String> {
        let last = match self.call.answer {
            Answer::Field(_) => "return answer.count;",
            _ if self.call.out().is_some() => "return answer;",
            _ => return vec![format!("return {};", self.expression())],
        };
        [self.answering(), vec![last.into()]].concat()
    }

    /// An expression that makes the call and says whether it went well, if its result tells.
    pub fn success(&self) -> Option<String> {
        let call = self.expression();
        let result = &self.call.function.result;
        match self.call.answer {
            Answer::Status(Success::Equal(good)) => Some(format!("{call} == {good}")),
            Answer::Status(Success::Positive) if result.is_pointer() => {
                Some(format!("{call} != NULL"))
            }
            Answer::Status(Success::Positive) if result.form == Form::Bool => Some(call),
            Answer::Status(Success::Positive) => Some(format!("{call} > 0")),
            _ => None,
        }
    }

    /// Statements that make the call, and return `refusal` if it says that it failed.
    pub fn succeeding(&self, refusal: &str) -> Vec<String> {
        let mut lines = self.preparation();
        lines.push(match self.success() {
            Some(success) => format!("if (!({success})) return {refusal};"),
            None => format!("{};", self.expression()),
        });
        lines
    }

    /// The statements of a function that has `size`, and perhaps `count` and `block`, and gives a block.
    pub fn giving_block(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let name = &self.call.function.name;
        if self.call.role == Role::AlignedAlloc && name.ends_with("aligned_alloc") {
            lines.push("/* C asks for a size that is a multiple of the alignment. */".into());
            lines.push(format!("size_t step = {};", self.align));
            lines.push("if (size > SIZE_MAX - step) return NULL;".into());
            lines.push("size = (size + step - 1) / step * step;".into());
        }
        lines.extend(self.guards("NULL"));
        if self.call.answer == Answer::Value {
            lines.extend(self.returning());
        } else {
            lines.extend(self.succeeding("NULL"));
            lines.push("return block;".into());
        }
        lines
    }
}
