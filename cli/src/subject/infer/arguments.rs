//! What to pass for each parameter of a function, once its role is known.

use super::plan::{Answer, Argument, Call, Success};
use super::{Problem, naming};
use crate::subject::roles::{Given, Role, Value};
use crate::subject::signature::{Field, Form, Function, Parameter, Type, WORD};
use crate::subject::words::Words;

const SIZE: &[&str] =
    &["size", "sz", "bytes", "nbytes", "len", "length", "n", "amount", "capacity", "cb"];
/// A number with one of these in its name is no count of bytes, and no alignment.
#[rustfmt::skip]
const OTHER_UNITS: &[&str] = &[
    "words", "nwords", "pages", "npages", "blocks", "nblocks", "units", "nunits", "order", "log",
    "log2", "shift", "bits", "kb", "mb", "by", "delta", "class", "index", "idx", "id",
];
const ALIGN: &[&str] = &["align", "alignment", "boundary"];
const START: &[&str] = &["start", "base", "begin", "addr", "address"];
const END: &[&str] = &["end", "limit", "top"];
const TEXT: &[&str] = &["name", "label", "file", "filename", "func", "function", "desc"];
/// Zero asks for nothing special: no wait, no flag, the first kind.
#[rustfmt::skip]
const ZERO_IS_PLAIN: &[&str] = &[
    "wait", "timeout", "ticks", "flag", "flags", "options", "type", "tag", "line", "ignore",
    "discard", "zero", "clear",
];
const ONE_IS_PLAIN: &[&str] = &["keep", "preserve", "copy"];

/// What is known of a heap when its functions' arguments are chosen.
#[derive(Clone, Copy)]
pub(super) struct Known<'a> {
    pub given: &'a [Given],
    /// The parameter by which `malloc` takes the heap.
    pub handle: Option<&'a Parameter>,
}

/// The parameter by which a `malloc` takes its heap: the first pointer that has no other purpose.
pub(super) fn handle_of<'a>(malloc: &'a Function, given: &[Given]) -> Option<&'a Parameter> {
    malloc.parameters.iter().find(|parameter| match given_for(given, malloc, parameter) {
        Some(value) => value == Value::Heap,
        None => {
            let type_ = &parameter.type_;
            let is_record = type_.target().and_then(Type::record).is_some();
            is_record || type_.is_raw_pointer() && !is_text(parameter)
        }
    })
}

fn given_for(given: &[Given], function: &Function, parameter: &Parameter) -> Option<Value> {
    let own = given.iter().rfind(|given| given.is_for(&function.name, &parameter.name));
    own.map(|given| given.value)
}

fn is_named(parameter: &Parameter, words: &[&str]) -> bool {
    Words::of(&parameter.name).has(words)
}

fn is_text(parameter: &Parameter) -> bool {
    let target = parameter.type_.target().and_then(Type::integer);
    target.is_some_and(|target| target.bytes == 1) && is_named(parameter, TEXT)
}

fn may_count_bytes(parameter: &Parameter) -> bool {
    parameter.type_.integer().is_some() && !is_named(parameter, OTHER_UNITS)
}

/// A pointer to bytes, or a number that is called an address.
fn is_address(name: &str, type_: &Type) -> bool {
    let words = Words::of(name);
    let is_word = type_.integer().is_some_and(|integer| integer.bytes == WORD);
    type_.is_raw_pointer() || is_word && (words.has(START) || words.has(END))
}

/// The arguments of one function, while they are being chosen.
pub(super) struct Binding<'a> {
    role: Role,
    function: &'a Function,
    known: Known<'a>,
    chosen: Vec<Option<Argument>>,
}

impl<'a> Binding<'a> {
    /// With what the user gave, and with the heap.
    pub fn new(role: Role, function: &'a Function, known: Known<'a>) -> Self {
        let given = |parameter| given_for(known.given, function, parameter).map(Argument::Value);
        let chosen = function.parameters.iter().map(given).collect();
        let mut binding = Self { role, function, known, chosen };
        binding.choose_heap();
        binding
    }

    /// The parameters that have no argument yet, and that pass `test`.
    pub fn open(&self, test: impl Fn(&Parameter) -> bool) -> Vec<usize> {
        let parameters = &self.function.parameters;
        (0..parameters.len())
            .filter(|&index| self.chosen[index].is_none() && test(&parameters[index]))
            .collect()
    }

    pub fn set(&mut self, index: usize, argument: Argument) {
        self.chosen[index] = Some(argument);
    }

    fn position(&self, value: Value) -> Option<usize> {
        self.chosen.iter().position(|chosen| *chosen == Some(Argument::Value(value)))
    }

    fn has(&self, value: Value) -> bool {
        self.position(value).is_some()
    }

    fn has_out(&self) -> bool {
        self.chosen.contains(&Some(Argument::Out))
    }

    /// Passes `value` for the one open parameter that passes `test`, unless it is passed already.
    fn choose(&mut self, value: Value, test: impl Fn(&Parameter) -> bool) {
        if let [only] = self.open(test)[..]
            && !self.has(value)
        {
            self.set(only, Argument::Value(value));
        }
    }

    fn choose_heap(&mut self) {
        let Some(handle) = self.known.handle else { return };
        let is_same = |parameter: &Parameter| {
            parameter.type_.is_same_pointer(&handle.type_) && !is_text(parameter)
        };
        if !handle.type_.is_raw_pointer() {
            return self.choose(Value::Heap, is_same);
        }
        // A raw handle looks like a block or a region, so it takes a pointer more than those.
        let others = usize::from(self.role.takes_block() || self.role.takes_region());
        let is_raw =
            |parameter: &Parameter| parameter.type_.is_raw_pointer() && !is_text(parameter);
        if self.role == Role::Init || self.open(is_raw).len() <= others {
            return;
        }
        self.choose(Value::Heap, is_same);
        self.choose(Value::Heap, |parameter| is_same(parameter) && parameter.name == handle.name);
    }

    /// Those whose name alone decides.
    fn choose_plain_values(&mut self) {
        for index in self.open(is_text) {
            self.set(index, Argument::Text);
        }
        for (words, number) in [(ZERO_IS_PLAIN, 0), (ONE_IS_PLAIN, 1)] {
            let is_plain = |parameter: &Parameter| {
                parameter.type_.is_scalar()
                    && is_named(parameter, words)
                    && !is_named(parameter, SIZE)
                    && !is_named(parameter, &["no", "not", "dont"])
            };
            for index in self.open(is_plain) {
                self.set(index, Argument::Value(Value::Number(number)));
            }
        }
    }

    fn choose_align(&mut self) {
        self.choose(Value::Align, |parameter| {
            may_count_bytes(parameter)
                && is_named(parameter, ALIGN)
                && !is_named(parameter, &["mask"])
        });
    }

    fn choose_size(&mut self) {
        self.choose(Value::Size, |parameter| {
            may_count_bytes(parameter) && is_named(parameter, SIZE)
        });
        self.choose(Value::Size, may_count_bytes);
    }

    fn choose_for_allocation(&mut self) {
        if !self.function.result.is_pointer()
            && let [out] = self.open(|parameter| parameter.type_.points_to_raw_pointer())[..]
        {
            self.set(out, Argument::Out);
        }
        self.choose_align();
        // The order of a calloc's two numbers makes no difference.
        if let [count, size] = self.open(may_count_bytes)[..]
            && self.role == Role::Calloc
        {
            self.set(count, Argument::Value(Value::Count));
            self.set(size, Argument::Value(Value::Size));
        }
        self.choose_size();
        if Role::ALIGNED.contains(&self.role) {
            self.choose(Value::Align, may_count_bytes);
        }
    }

    fn choose_for_block(&mut self) {
        self.choose(Value::Block, |parameter| parameter.type_.is_raw_pointer());
        self.choose_align();
        let is_size =
            |parameter: &Parameter| may_count_bytes(parameter) && is_named(parameter, SIZE);
        match self.role {
            Role::Free => self.choose(Value::Size, is_size),
            Role::Realloc | Role::Trim => {
                self.choose(Value::OldSize, |parameter| {
                    may_count_bytes(parameter) && is_named(parameter, &["old", "o", "prev", "orig"])
                });
                self.choose(Value::Size, |parameter| {
                    may_count_bytes(parameter) && is_named(parameter, &["new"])
                });
                self.choose_size();
                self.choose(Value::OldSize, is_size);
            }
            _ => {}
        }
    }

    fn choose_for_region(&mut self) {
        if let Some(handle) = self.known.handle
            && self.role == Role::Init
        {
            let points_to_handle = |parameter: &Parameter| {
                parameter.type_.target().is_some_and(|target| target.is_same_pointer(&handle.type_))
            };
            if let [out] = self.open(points_to_handle)[..] {
                self.set(out, Argument::Out);
            }
        }
        self.choose_align();
        if self.choose_list_of_regions() {
            return;
        }
        let is_address = |parameter: &Parameter| is_address(&parameter.name, &parameter.type_);
        if self.open(is_address).len() > 1 || self.has(Value::Start) {
            self.choose(Value::End, |parameter| is_address(parameter) && is_named(parameter, END));
        }
        self.choose(Value::Start, is_address);
        let Some(start) = self.position(Value::Start) else { return };
        if self.has(Value::End) || self.has(Value::Size) {
            return;
        }
        // Of several sizes, that of the region follows its start.
        let is_size =
            |parameter: &Parameter| may_count_bytes(parameter) && is_named(parameter, SIZE);
        let is_of_a_part = |parameter: &Parameter| {
            is_named(parameter, &["block", "chunk", "page", "min", "item", "element"])
        };
        let sizes = self.open(|parameter| is_size(parameter) && !is_of_a_part(parameter));
        if sizes.contains(&(start + 1)) {
            self.set(start + 1, Argument::Value(Value::Size));
        }
        self.choose(Value::Size, |parameter| is_size(parameter) && !is_of_a_part(parameter));
        self.choose(Value::Size, |parameter| {
            may_count_bytes(parameter)
                && !is_of_a_part(parameter)
                && !is_named(parameter, &["count", "num"])
        });
    }

    fn choose_list_of_regions(&mut self) -> bool {
        let [index] = self.open(|parameter| list_of_regions(parameter).is_some())[..] else {
            return false;
        };
        self.chosen[index] = list_of_regions(&self.function.parameters[index]);
        self.choose(Value::Number(1), |parameter| {
            parameter.type_.integer().is_some()
                && is_named(parameter, &["count", "num", "n", "len"])
        });
        true
    }

    fn needed_values(&self) -> Vec<Value> {
        match self.role {
            Role::Malloc | Role::Calloc => vec![Value::Size],
            role if role.allocates() => vec![Value::Size, Value::Align],
            Role::Realloc | Role::Trim => vec![Value::Block, Value::Size],
            Role::Free | Role::UsableSize => vec![Value::Block],
            role if role.takes_region() && self.has(Value::Start) && !self.has(Value::End) => {
                vec![Value::Size]
            }
            role if role.takes_region() && (self.has(Value::Size) || self.has(Value::End)) => {
                vec![Value::Start]
            }
            _ => Vec::new(),
        }
    }

    /// Whether a call in this role has `value` to pass, and `type_` can hold it.
    fn can_pass(&self, value: Value, type_: &Type) -> bool {
        let role = self.role;
        let is_number = type_.integer().is_some();
        let is_address = type_.is_pointer() || type_.integer().is_some_and(|it| it.bytes >= WORD);
        let resizes = matches!(role, Role::Realloc | Role::Trim);
        let has_layout = role.allocates() || resizes || role == Role::Free || role.takes_region();
        match value {
            Value::Number(number) => type_.is_scalar() || type_.is_pointer() && number == 0,
            Value::Heap => type_.is_pointer(),
            Value::Block => role.takes_block() && is_address,
            Value::Size | Value::Align => has_layout && is_number,
            Value::OldSize => resizes && is_number,
            Value::Count => role == Role::Calloc && is_number,
            Value::Start | Value::End => role.takes_region() && is_address,
        }
    }

    /// `None` if its result does not suit its role.
    fn answer(&self) -> Option<Answer> {
        let result = &self.function.result;
        if matches!(result.form, Form::Record(_) | Form::Other) {
            return None;
        }
        let gives_handle = self.known.handle.is_some_and(|handle| {
            let has_no_other = !self.has(Value::Heap) && result.is_raw_pointer();
            result.is_same_pointer(&handle.type_) || has_no_other
        });
        match self.role {
            _ if self.has_out() => Some(Answer::Value),
            role if role.allocates() => result.is_pointer().then_some(Answer::Value),
            Role::Realloc => result.is_pointer().then_some(Answer::Value),
            Role::Trim if result.is_pointer() => Some(Answer::Value),
            Role::UsableSize => result.integer().map(|_| Answer::Value),
            Role::Free => Some(Answer::Nothing),
            Role::Init if gives_handle => Some(Answer::Value),
            _ if result.form == Form::Void => Some(Answer::Nothing),
            Role::Check => Some(Answer::Status(soundness(self.function))),
            _ => Some(Answer::Status(success(result))),
        }
    }

    pub fn finish(self, answer: Answer) -> Result<Call, Problem> {
        let open = self.open(|_| true);
        let function = self.function.clone();
        if !open.is_empty() {
            let parameters = open.iter().map(|&index| function.parameters[index].name.clone());
            return Err(Problem::Open {
                role: self.role,
                parameters: parameters.collect(),
                function: function.clone().into(),
            });
        }
        let misfit = |reason: String| Problem::Misfit {
            role: self.role,
            function: self.function.clone().into(),
            reason,
        };
        if let Some(value) = self.needed_values().into_iter().find(|&value| !self.has(value)) {
            return Err(misfit(format!("it has no parameter for `{value}`")));
        }
        for (chosen, parameter) in self.chosen.iter().zip(&function.parameters) {
            if let Some(Argument::Value(value)) = *chosen
                && !self.can_pass(value, &parameter.type_)
            {
                return Err(misfit(format!("`{value}` cannot be passed for {}", parameter.name)));
            }
        }
        let arguments = self.chosen.into_iter().flatten().collect();
        Ok(Call { role: self.role, function, arguments, answer, has_unsure_unit: false })
    }
}

/// For a pointer to records of an address and a size.
fn list_of_regions(parameter: &Parameter) -> Option<Argument> {
    let [first, second] = &parameter.type_.target()?.record()?.fields[..] else { return None };
    let is_size =
        |field: &Field| field.type_.integer().is_some() && Words::of(&field.name).has(SIZE);
    let (start, size) = if is_size(second) { (first, second) } else { (second, first) };
    let is_list = is_size(size) && is_address(&start.name, &start.type_);
    is_list.then(|| Argument::Regions { start: start.clone().into(), size: size.clone().into() })
}

fn success(result: &Type) -> Success {
    match &result.form {
        Form::Bool | Form::Pointer(_) => Success::Positive,
        Form::Enum(_, constants) => {
            let is_good = |name: &str| {
                let words = Words::of(name);
                words.has(&["ok", "success", "eok"]) && !words.has(&["not", "no"])
            };
            let good = constants.iter().find(|(name, _)| is_good(name));
            good.map_or(Success::Unknown, |(_, value)| Success::Equal(*value))
        }
        _ => Success::Unknown,
    }
}

/// A `check` may return true for a sound heap or for a broken one, unless its name says which.
fn soundness(check: &Function) -> Success {
    match check.result.form {
        Form::Bool if Words::of(&check.name).has(naming::SOUND) => Success::Positive,
        Form::Enum(..) => success(&check.result),
        _ => Success::Unknown,
    }
}

/// The call of `function` in any role but that of a count.
pub(super) fn bind(role: Role, function: &Function, known: Known<'_>) -> Result<Call, Problem> {
    let mut binding = Binding::new(role, function, known);
    binding.choose_plain_values();
    if role.allocates() {
        binding.choose_for_allocation();
    } else if role.takes_block() {
        binding.choose_for_block();
    } else if role.takes_region() {
        binding.choose_for_region();
    }
    match binding.answer() {
        Some(answer) => binding.finish(answer),
        None => Err(Problem::Misfit {
            role,
            function: function.clone().into(),
            reason: "its result is of another type".into(),
        }),
    }
}
