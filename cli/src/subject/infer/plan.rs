//! The calls that will be made.

use std::fmt;

use crate::subject::roles::{Role, Value};
use crate::subject::signature::{Field, Function, Parameter};

#[derive(Clone, Debug)]
pub struct Plan {
    /// At most one for each role, in the order of the roles.
    pub calls: Vec<Call>,
    pub handle: Handle,
    /// What was left out, and why.
    pub remarks: Vec<String>,
}

/// Where the argument `heap` comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Handle {
    /// No function takes one.
    None,
    /// `init` returns it, or stores it through a parameter.
    FromInit,
    /// It is the start of the region.
    Region,
    /// It is a control block of this many bytes, which the caller owns and zeroes.
    Control(u64),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub role: Role,
    pub function: Function,
    /// One for each parameter.
    pub arguments: Vec<Argument>,
    pub answer: Answer,
    /// Whether it is a count whose name does not say that it counts bytes.
    pub has_unsure_unit: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Argument {
    Value(Value),
    /// Any string, for a name.
    Text,
    /// A list of one region, and then one of zeros.
    Regions {
        start: Box<Field>,
        size: Box<Field>,
    },
    /// The address of a variable that takes the answer.
    Out,
    /// The address of a variable that is not read.
    Unread,
}

/// How a call's outcome is read.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Nothing,
    /// The result, or the `Out` argument if there is one: a block, a handle or a count.
    Value,
    /// A field of the record that is found there.
    Field(Field),
    /// The result says whether all went well.
    Status(Success),
}

/// Which results mean that all went well.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Success {
    /// True, positive or not null.
    Positive,
    Equal(i64),
    /// The type does not say, so it has to be tried.
    Unknown,
}

impl Plan {
    pub fn call(&self, role: Role) -> Option<&Call> {
        self.calls.iter().find(|call| call.role == role)
    }

    pub fn aligned(&self) -> Option<&Call> {
        Role::ALIGNED.into_iter().find_map(|role| self.call(role))
    }

    /// The call that is given the first region. `None` for a heap that has its own memory.
    pub fn first_region(&self) -> Option<&Call> {
        self.calls.iter().find(|call| call.takes_region())
    }

    /// The same plan, with the status of the first region's call read in this way.
    pub fn with_success(mut self, success: Success) -> Self {
        if let Some(call) = self.calls.iter_mut().find(|call| call.takes_region()) {
            call.answer = Answer::Status(success);
        }
        self
    }

    pub fn without(mut self, is_left_out: impl Fn(&Call) -> bool) -> Self {
        self.calls.retain(|call| !is_left_out(call));
        self
    }
}

impl Call {
    pub fn passes(&self, value: Value) -> bool {
        self.arguments.contains(&Argument::Value(value))
    }

    pub fn takes_region(&self) -> bool {
        let is_list = |argument: &Argument| matches!(argument, Argument::Regions { .. });
        self.passes(Value::Start) || self.arguments.iter().any(is_list)
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&Argument, &Parameter)> {
        self.arguments.iter().zip(&self.function.parameters)
    }

    /// The parameter that takes the answer.
    pub fn out(&self) -> Option<&Parameter> {
        self.pairs().find(|(argument, _)| **argument == Argument::Out).map(|(_, out)| out)
    }

    /// The largest `value` that its parameters can hold.
    pub fn largest(&self, value: Value) -> usize {
        let mut largest = usize::MAX;
        for (argument, parameter) in self.pairs() {
            let integer = match argument {
                Argument::Value(own) if *own == value => parameter.type_.integer(),
                Argument::Regions { size, .. } if value == Value::Size => size.type_.integer(),
                _ => None,
            };
            if let Some(integer) = integer {
                largest = largest.min(integer.largest());
            }
        }
        largest
    }
}

/// As C, such as `heap = zone_create(start, size)`.
impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let answer = match self.role {
            Role::Init => "heap",
            role if Role::COUNTS.contains(&role) || role == Role::UsableSize => role.name(),
            _ => "block",
        };
        let show = |argument: &Argument| match (argument, &self.answer) {
            (Argument::Value(value), _) => value.to_string(),
            (Argument::Text, _) => "\"heapfuzz\"".into(),
            (Argument::Regions { .. }, _) => "{{start, size}, {0}}".into(),
            (Argument::Out, Answer::Field(_)) => "&counts".into(),
            (Argument::Out, _) => format!("&{answer}"),
            (Argument::Unread, _) => "&unread".into(),
        };
        let arguments: Vec<String> = self.arguments.iter().map(show).collect();
        let call = format!("{}({})", self.function.name, arguments.join(", "));
        match (&self.answer, self.out()) {
            (Answer::Value, None) => write!(f, "{answer} = {call}"),
            (Answer::Field(field), None) => write!(f, "{answer} = {call}.{}", field.name),
            (Answer::Field(field), Some(_)) => {
                write!(f, "{call}, {answer} = counts.{}", field.name)
            }
            (Answer::Status(Success::Positive), _) => write!(f, "ok = {call}"),
            (Answer::Status(Success::Equal(good)), _) => write!(f, "ok = {call} == {good}"),
            _ => f.write_str(&call),
        }
    }
}
