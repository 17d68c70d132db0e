//! Chooses how a heap is built: its `init`, its regions, and where its handle comes from.

use super::arguments::{Known, bind};
use super::plan::{Answer, Argument, Call, Handle};
use super::{Problem, Request, naming};
use crate::subject::roles::{Role, Value};
use crate::subject::signature::{Function, Parameter, Type};
use crate::subject::words::Words;

/// Whether its parameters could describe a region, whatever else it takes.
fn may_take_region(function: &Function) -> bool {
    let count = |test: fn(&Type) -> bool| {
        function.parameters.iter().filter(|parameter| test(&parameter.type_)).count()
    };
    let pointers = count(Type::is_raw_pointer);
    pointers > 1 || pointers == 1 && count(|type_| type_.integer().is_some()) > 0
}

/// Whether it takes, returns or stores a handle of this type, which no other heap has.
fn has_handle(function: &Function, handle: &Parameter) -> bool {
    let is_handle = |type_: &Type| {
        type_.is_same_pointer(&handle.type_)
            || type_.target().is_some_and(|target| target.is_same_pointer(&handle.type_))
    };
    let is_distinct = !handle.type_.is_raw_pointer() || handle.type_.alias.is_some();
    let mut types = function.parameters.iter().map(|parameter| &parameter.type_);
    is_distinct && (is_handle(&function.result) || types.any(is_handle))
}

/// The functions that could build this heap, each with the number of words that set it apart.
fn inits<'a>(
    request: &Request<'a>,
    family: &Words,
    known: Known<'_>,
) -> Vec<(&'a Function, usize)> {
    let mut inits = Vec::new();
    for function in request.by_name(Role::Init) {
        let Some(own) = naming::read(&function.name).map(|reading| reading.family()) else {
            continue;
        };
        let is_linked = known.handle.is_some_and(|handle| has_handle(function, handle));
        // Without a region or the handle, only the heap's own name ties it to the heap.
        if is_linked || own == *family || own.is_within(family) && may_take_region(function) {
            inits.push((function, own.beyond(family).len() + family.beyond(&own).len()));
        }
    }
    inits
}

/// The one call with the least `rank`.
fn best<Rank: Ord + Copy>(
    request: &Request<'_>,
    mut calls: Vec<(Call, Rank)>,
) -> Result<Option<Call>, Problem> {
    let least = calls.iter().map(|(_, rank)| *rank).min();
    calls.retain(|(_, rank)| Some(*rank) == least);
    if calls.len() > 1 {
        let flag = |(call, _): &(Call, Rank)| {
            format!("--names {}={}", call.role, request.unique_name(&call.function))
        };
        let flags = calls.iter().map(flag).collect();
        return Err(Problem::Ambiguous { what: "which function builds the heap", flags });
    }
    Ok(calls.pop().map(|(call, _)| call))
}

/// `has_add_region` says whether a heap whose `init` takes no region can still be given one.
pub(super) fn init(
    request: &Request<'_>,
    family: &Words,
    known: Known<'_>,
    has_add_region: bool,
) -> Result<Option<Call>, Problem> {
    if let Some(named) = request.named_function(Role::Init)? {
        return bind(Role::Init, named, known).map(Some);
    }
    if request.is_left_out(Role::Init) {
        return Ok(None);
    }
    let mut inits = inits(request, family, known);
    inits.sort_by_key(|(function, distance)| (*distance, function.parameters.len()));
    let mut with_region = Vec::new();
    let mut without_region = Vec::new();
    let mut problems = Vec::new();
    for (function, distance) in inits {
        let rank = (distance, function.parameters.len(), Words::of(&function.name).len());
        match bind(Role::Init, function, known) {
            Ok(call) if handle(Some(&call), known).is_err() => {}
            Ok(call) if call.takes_region() => with_region.push((call, rank)),
            Ok(call) => without_region.push((call, rank)),
            Err(problem) => problems.push((may_take_region(function), problem)),
        }
    }
    if !with_region.is_empty() {
        return best(request, with_region);
    }
    // To pass over a function that takes a region would leave the heap with no memory.
    if let Some(index) = problems.iter().position(|(takes_region, _)| *takes_region) {
        return Err(problems.swap_remove(index).1);
    }
    match problems.into_iter().next() {
        Some((_, problem)) if without_region.is_empty() && !has_add_region => Err(problem),
        _ => best(request, without_region),
    }
}

/// The constructor of the class that the heap is, if it has one that can be called from outside.
pub(super) fn constructor(
    request: &Request<'_>,
    known: Known<'_>,
) -> Result<Option<Call>, Problem> {
    if let Some(named) = request.named_function(Role::Construct)? {
        return bind(Role::Construct, named, known).map(Some);
    }
    let Some(handle) = known.handle.filter(|_| !request.is_left_out(Role::Construct)) else {
        return Ok(None);
    };
    let named_init = request.named_function(Role::Init)?;
    let mut calls = Vec::new();
    let mut problem = None;
    for function in request.by_name(Role::Construct) {
        if !has_handle(function, handle) {
            continue;
        }
        match bind(Role::Construct, function, known) {
            _ if named_init == Some(function) => return Ok(None),
            Ok(call) => {
                let rank = (!call.takes_region(), function.parameters.len());
                calls.push((call, rank));
            }
            Err(other) => problem = problem.or(Some(other)),
        }
    }
    match problem {
        Some(problem) if calls.is_empty() => Err(problem),
        _ => best(request, calls),
    }
}

pub(super) fn handle(init: Option<&Call>, known: Known<'_>) -> Result<Handle, Problem> {
    let Some(parameter) = known.handle else { return Ok(Handle::None) };
    let control = parameter.type_.target().and_then(Type::record).and_then(|record| record.bytes);
    let unknown = || Problem::NoHandle { parameter: parameter.name.clone() };
    match init {
        None => control.map(Handle::Control).ok_or_else(unknown),
        Some(init) if init.passes(Value::Heap) => control.map(Handle::Control).ok_or_else(unknown),
        Some(init) if init.answer == Answer::Value => Ok(Handle::FromInit),
        Some(init) if is_region_the_handle(init, parameter) => Ok(Handle::Region),
        Some(_) => Err(unknown()),
    }
}

/// Whether `init` takes its region as the others take their heap: by the same name or type.
fn is_region_the_handle(init: &Call, handle: &Parameter) -> bool {
    let start = Argument::Value(Value::Start);
    init.pairs().any(|(argument, parameter)| {
        let has_own_type = !handle.type_.is_raw_pointer() || handle.type_.alias.is_some();
        *argument == start
            && parameter.type_.is_same_pointer(&handle.type_)
            && (has_own_type || parameter.name == handle.name)
    })
}

/// Functions that might have to be called before a heap works.
pub fn possible_inits(functions: &[Function]) -> Vec<&Function> {
    let is_possible = |function: &&Function| match naming::read(&function.name) {
        Some(reading) => reading.role.takes_region(),
        None => function.parameters.len() > 1 && may_take_region(function),
    };
    functions.iter().filter(is_possible).collect()
}
