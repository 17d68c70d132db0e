//! Finds a heap's counts of bytes, as results, fields or out-parameters.

use super::Problem;
use super::arguments::{Binding, Known};
use super::naming::FILLERS;
use super::plan::{Answer, Argument, Call};
use crate::subject::roles::Role;
use crate::subject::signature::{Field, Form, Function, Parameter, Record, Type, WORD};
use crate::subject::words::Words;

const BYTES: &[&str] = &["bytes", "size", "space"];
const FREE: &[&str] = &["free", "available", "avail", "remaining"];
const LEAST: &[&str] = &["min", "minimum", "lowest", "least"];
const USED: &[&str] = &["used", "allocated"];
const TOTAL: &[&str] = &["total", "capacity"];
/// Words that add nothing to the name of a count.
#[rustfmt::skip]
const IDLE: &[&str] = &[
    "get", "mem", "memory", "heap", "pool", "arena", "alloc", "malloc", "allocator", "in", "ever",
    "current", "ptr", "out",
];
/// A function that gives several counts has one of these in its name.
const REPORT: &[&str] = &["stats", "stat", "statistics", "diagnostics", "info", "usage"];

/// The role of a count that is called so, apart from the heap's own name.
fn role_of(words: &Words) -> Option<Role> {
    let words = words.without(IDLE).without(BYTES);
    let is_only = |lists: &[&[&str]]| {
        lists.iter().all(|list| words.has(list)) && words.without(&lists.concat()).is_empty()
    };
    if is_only(&[FREE]) {
        Some(Role::FreeBytes)
    } else if is_only(&[LEAST, FREE]) {
        Some(Role::MinFreeBytes)
    } else if is_only(&[USED]) {
        Some(Role::UsedBytes)
    } else if is_only(&[TOTAL]) {
        Some(Role::TotalBytes)
    } else {
        None
    }
}

/// Where a function gives a number.
#[derive(Clone, Copy)]
struct Place<'a> {
    /// The index of its out-parameter. `None` for the result.
    out: Option<usize>,
    field: Option<&'a Field>,
    /// That of the field or of the parameter. It is empty for a plain result.
    name: &'a str,
}

/// Whether glue can declare a record that is returned in the same registers.
fn can_be_returned(record: &Record) -> bool {
    let mut described = 0;
    for field in &record.fields {
        described += field.type_.integer().map_or(0, |integer| integer.bytes);
    }
    record.bytes.is_some_and(|bytes| bytes > 2 * WORD || described == bytes)
}

fn fields(record: &Record, out: Option<usize>) -> Vec<Place<'_>> {
    let is_count = |field: &&Field| {
        field
            .type_
            .integer()
            .is_some_and(|integer| field.offset.is_multiple_of(integer.bytes.min(WORD)))
    };
    let counts = record.fields.iter().filter(is_count);
    counts.map(|field| Place { out, field: Some(field), name: &field.name }).collect()
}

fn places<'a>(function: &'a Function, known: Known<'_>) -> Vec<Place<'a>> {
    let mut places = match &function.result.form {
        Form::Integer(_) => vec![Place { out: None, field: None, name: "" }],
        Form::Record(record) if can_be_returned(record) => fields(record, None),
        Form::Record(_) | Form::Other => return Vec::new(),
        _ => Vec::new(),
    };
    for index in Binding::new(Role::FreeBytes, function, known).open(|_| true) {
        let parameter = &function.parameters[index];
        match parameter.type_.target().map(|target| &target.form) {
            Some(Form::Integer(_)) => {
                places.push(Place { out: Some(index), field: None, name: &parameter.name });
            }
            Some(Form::Record(record)) => places.extend(fields(record, Some(index))),
            _ => {}
        }
    }
    places
}

fn bind(
    role: Role,
    function: &Function,
    place: Place<'_>,
    known: Known<'_>,
) -> Result<Call, Problem> {
    let mut binding = Binding::new(role, function, known);
    if let Some(index) = place.out {
        binding.set(index, Argument::Out);
        let is_other_out = |parameter: &Parameter| {
            let is_number = |target: &Type| target.integer().is_some_and(|it| it.bytes > 1);
            parameter.type_.target().is_some_and(|target| target.is_pointer() || is_number(target))
        };
        for index in binding.open(is_other_out) {
            binding.set(index, Argument::Unread);
        }
    }
    binding.finish(place.field.map_or(Answer::Value, |field| Answer::Field(field.clone())))
}

/// The count that `--names` gives as `FUNCTION` or `FUNCTION.PART`.
pub(super) fn named(
    role: Role,
    function: &Function,
    part: &str,
    known: Known<'_>,
) -> Result<Call, Problem> {
    let places = places(function, known);
    let place = match places[..] {
        [only] if part.is_empty() => Some(only),
        _ => places.iter().find(|place| place.name == part).copied(),
    };
    let Some(place) = place else {
        let names: Vec<&str> = places.iter().map(|place| place.name).collect();
        let reason = match names[..] {
            [] | [""] => "it gives no such number".into(),
            _ => format!("name one of its numbers as {}.PART: {}", function.name, names.join(", ")),
        };
        return Err(Problem::Misfit { role, function: function.clone().into(), reason });
    };
    bind(role, function, place, known)
}

/// The counts of `function`, if it belongs to the heap whose names have the words `family`.
pub(super) fn offered(function: &Function, family: &Words, known: Known<'_>) -> Vec<Call> {
    let words = Words::of(&function.name);
    if !family.is_within(&words) {
        return Vec::new();
    }
    let own_words = words.beyond(family);
    let is_report = own_words.has(REPORT)
        && own_words.without(REPORT).without(FILLERS).without(&["alloc", "malloc"]).is_empty();
    let mut calls = Vec::new();
    for place in places(function, known) {
        let words = match place.name {
            "" => own_words.clone(),
            name if is_report => Words::of(name).beyond(family),
            _ => continue,
        };
        // A function that is called only `free` frees, whatever it returns.
        if place.name.is_empty()
            && words.without(FILLERS).len() == 1
            && !words.has(&["get"])
            && words.has(&["free"])
        {
            continue;
        }
        if let Some(call) = role_of(&words).and_then(|role| bind(role, function, place, known).ok())
        {
            calls.push(Call { has_unsure_unit: !words.has(BYTES), ..call });
        }
    }
    calls
}
