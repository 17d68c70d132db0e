//! From the signatures of a library to the calls that drive its heap. Nothing here reads a file or
//! runs anything.

mod arguments;
mod counts;
mod naming;
mod pairs;
mod plan;
mod problem;
mod setup;
#[cfg(test)]
mod tests;

use super::roles::{Given, Named, Role, Value, named};
use super::signature::Function;
use super::words::Words;
use arguments::{Known, bind, handle_of};
use pairs::Pair;
pub(super) use plan::{Answer, Argument, Call, Handle, Plan, Success};
pub(super) use problem::Problem;
pub(super) use setup::possible_inits;

/// The roles that a heap may lack, apart from `init` and the counts.
const OPTIONAL: [Role; 9] = [
    Role::AddRegion,
    Role::Realloc,
    Role::Trim,
    Role::Calloc,
    Role::Memalign,
    Role::AlignedAlloc,
    Role::PosixMemalign,
    Role::UsableSize,
    Role::Check,
];

/// A library's functions, and what the user has said about them.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub functions: &'a [Function],
    pub names: &'a [Named],
    pub given: &'a [Given],
}

impl<'a> Request<'a> {
    fn is_left_out(&self, role: Role) -> bool {
        named(self.names, role) == Some("")
    }

    fn function(&self, role: Role, name: &str) -> Result<&'a Function, Problem> {
        let found = self.functions.iter().find(|function| function.is_called(name));
        found.ok_or_else(|| Problem::Absent { role, name: name.into() })
    }

    fn named_function(&self, role: Role) -> Result<Option<&'a Function>, Problem> {
        let name = named(self.names, role).filter(|name| !name.is_empty());
        name.map(|name| self.function(role, name)).transpose()
    }

    /// The functions whose names suggest `role`.
    fn by_name(&self, role: Role) -> Vec<&'a Function> {
        let suggests = |function: &&Function| {
            naming::read(&function.name).is_some_and(|reading| reading.role == role)
        };
        self.functions.iter().filter(suggests).collect()
    }

    /// The name by which `--names` gets this function and no overload of it.
    fn unique_name<'f>(&self, function: &'f Function) -> &'f str {
        let namesakes = self.functions.iter().filter(|other| other.name == function.name);
        if namesakes.count() > 1 { &function.symbol } else { &function.name }
    }
}

/// A plan in the making.
struct Planner<'a> {
    request: Request<'a>,
    pair: Pair<'a>,
    known: Known<'a>,
    calls: Vec<Call>,
    remarks: Vec<String>,
}

impl Planner<'_> {
    fn call(&self, role: Role) -> Option<&Call> {
        self.calls.iter().find(|call| call.role == role)
    }

    /// Whether `call` takes the heap where its peers do. If not, it may serve another heap.
    fn is_for_this_heap(&self, call: &Call) -> bool {
        let peer = if call.role.takes_block() { Role::Free } else { Role::Malloc };
        let peer_takes_heap = self.call(peer).is_some_and(|peer| peer.passes(Value::Heap));
        call.passes(Value::Heap) || !peer_takes_heap || call.role == Role::UsableSize
    }

    /// The functions of this heap whose names suggest `role`, those named most like `malloc` first.
    fn relatives(&self, role: Role) -> Vec<&Function> {
        let mut relatives: Vec<(bool, usize, &Function)> = Vec::new();
        for function in self.request.by_name(role) {
            let Some(reading) = naming::read(&function.name) else { continue };
            if reading.family() == self.pair.family() {
                relatives.push((reading.stem != self.pair.stem, reading.stem.len(), function));
            }
        }
        relatives.sort_by_key(|&(differs, length, _)| (differs, length));
        relatives.into_iter().map(|(.., function)| function).collect()
    }

    fn add_optional(&mut self, role: Role) -> Result<(), Problem> {
        if let Some(function) = self.request.named_function(role)? {
            self.calls.push(bind(role, function, self.known)?);
            return Ok(());
        }
        if self.request.is_left_out(role) {
            return Ok(());
        }
        let mut remark = None;
        for function in self.relatives(role) {
            match bind(role, function, self.known) {
                Ok(call) if role == Role::AddRegion && !call.takes_region() => {}
                Ok(call) if self.is_for_this_heap(&call) => {
                    self.calls.push(call);
                    return Ok(());
                }
                Err(problem @ Problem::Open { .. }) if remark.is_none() => {
                    remark = Some(format!("it has no {role}, as {problem}"));
                }
                _ => {}
            }
        }
        self.remarks.extend(remark);
        Ok(())
    }

    fn add_count(&mut self, role: Role, offered: &[Call]) -> Result<(), Problem> {
        let call = match named(self.request.names, role) {
            Some("") => None,
            Some(name) => {
                let (name, part) = name.split_once('.').unwrap_or((name, ""));
                Some(counts::named(role, self.request.function(role, name)?, part, self.known)?)
            }
            None => {
                let own = offered.iter().filter(|it| it.role == role && self.is_for_this_heap(it));
                // A function for one count is the cheapest to call.
                own.min_by_key(|it| (it.has_unsure_unit, it.answer != Answer::Value)).cloned()
            }
        };
        self.calls.extend(call);
        Ok(())
    }

    fn add_counts(&mut self) -> Result<(), Problem> {
        let family = self.pair.family();
        let mut offered = Vec::new();
        for function in self.request.functions {
            offered.extend(counts::offered(function, &family, self.known));
        }
        for role in Role::COUNTS {
            self.add_count(role, &offered)?;
        }
        Ok(())
    }

    /// Leaves out the calls that the user did not name and that pass `test`.
    fn drop_unnamed(&mut self, test: impl Fn(&Call) -> bool) {
        let names = self.request.names;
        self.calls.retain(|call| named(names, call.role).is_some() || !test(call));
    }

    fn settle_aligned(&mut self, malloc: &Call) {
        let family = self.pair.family();
        let is_other_free = |function: &&Function| {
            naming::is_aligned_free(&function.name, &family) && self.pair.free != Some(function)
        };
        if self.request.functions.iter().any(|function| is_other_free(&function)) {
            self.drop_unnamed(|call| Role::ALIGNED.contains(&call.role));
        }
        let has_aligned = self.calls.iter().any(|call| Role::ALIGNED.contains(&call.role));
        if malloc.passes(Value::Align) && !has_aligned && !self.request.is_left_out(Role::Memalign)
        {
            self.calls.push(Call { role: Role::Memalign, ..malloc.clone() });
        }
    }

    fn check_given(&self) -> Result<(), Problem> {
        let is_used = |given: &Given| {
            self.calls.iter().any(|Call { function, .. }| {
                function.parameters.iter().any(|it| given.is_for(&function.name, &it.name))
            })
        };
        match self.request.given.iter().find(|given| !is_used(given)) {
            Some(unused) => Err(Problem::UnusedArgument(unused.parameter.clone())),
            None => Ok(()),
        }
    }

    fn add_init(&mut self) -> Result<Handle, Problem> {
        let has_add_region = self.call(Role::AddRegion).is_some();
        let init = setup::init(&self.request, &self.pair.family(), self.known, has_add_region)?;
        let constructor = setup::constructor(&self.request, self.known)?;
        if let Some(parameter) = self.known.handle
            && init.is_none()
            && constructor.is_none()
            && !has_add_region
            && !self.request.is_left_out(Role::Init)
        {
            return Err(Problem::NoHandle { parameter: parameter.name.clone() });
        }
        let handle = setup::handle(init.as_ref(), self.known)?;
        self.calls.extend(constructor);
        self.calls.extend(init);
        Ok(handle)
    }
}

pub(super) fn infer(request: Request<'_>) -> Result<Plan, Problem> {
    let pair = pairs::choose(&request)?;
    let known = Known { given: request.given, handle: handle_of(pair.malloc, request.given) };
    let malloc = bind(Role::Malloc, pair.malloc, known)?;
    let mut calls = vec![malloc.clone()];
    if let Some(free) = pair.free {
        calls.push(bind(Role::Free, free, known)?);
    }
    let mut planner = Planner { request, pair, known, calls, remarks: Vec::new() };
    for role in OPTIONAL {
        planner.add_optional(role)?;
    }
    planner.settle_aligned(&malloc);
    let handle = planner.add_init()?;
    planner.add_counts()?;
    if !planner.calls.iter().any(|call| call.role.takes_region()) {
        // A heap that sets itself up on first use may fail its own check before that.
        planner.drop_unnamed(|call| call.role == Role::Check);
    }
    planner.check_given()?;
    planner.calls.sort_by_key(|call| call.role);
    Ok(Plan { calls: planner.calls, handle, remarks: planner.remarks })
}

/// Whether the name of a function that nothing defines plainly says that it locks or unlocks.
pub(super) fn lock_role(name: &str) -> Option<Role> {
    let words = Words::of(name);
    let says = |verbs: &[&str], nouns: &[&str]| words.has(verbs) && words.has(nouns);
    let locks = &["lock", "spinlock", "mutex", "sem", "semaphore"];
    let interrupts = &["irq", "irqs", "interrupt", "interrupts", "int", "intr"];
    if words.has(&["try", "init", "create", "new", "destroy", "delete", "deinit", "is", "held"]) {
        None
    } else if words.has(&["unlock", "unprotect"])
        || says(&["release", "give", "post"], locks)
        || says(&["exit", "leave", "end"], &["critical"])
        || says(&["enable", "restore", "unmask"], interrupts)
        || says(&["resume"], &["all", "scheduler"])
    {
        Some(Role::Unlock)
    } else if words.has(&["lock", "protect"])
        || says(&["acquire", "take", "wait", "pend"], locks)
        || says(&["enter", "entry", "begin"], &["critical"])
        || says(&["disable", "save", "mask"], interrupts)
        || says(&["suspend"], &["all", "scheduler"])
    {
        Some(Role::Lock)
    } else {
        None
    }
}
