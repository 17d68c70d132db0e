//! Decides how a library is driven: as a plug-in, by its own functions, or through inferred glue.

use heapfuzz::__internal::LIBRARY_DATA_ROLE;

use super::glue::Glue;
use super::infer::{Plan, Problem, Request, infer, possible_inits};
use super::inferred::{self, uncalled_init};
use super::library::{Library, load_malloc, load_plugin};
use super::names::{self, Functions};
use super::opened::Opened;
use super::options::SubjectOptions;
use super::roles::{Named, Role};
use super::trials::Trials;
use crate::console::Failure;
use crate::platform::HAS_GLIBC;

pub(super) fn open(library: &Library<'_>, options: &SubjectOptions) -> Result<Opened, Failure> {
    let has = |function: &str| library.elf.functions.contains(function);
    if has("heapfuzz_init") {
        return plugin(library, options);
    }
    if has("__libc_start_main") && has("gnu_get_libc_version") != HAS_GLIBC {
        return Err(library.error(
            "it is another C library than heapfuzz's own, and works only in a program that it has \
             started. Give the source of its allocator",
        ));
    }
    let by_name = names::find(&library.elf.functions, &options.names);
    let by_name = match by_name {
        Ok(functions) if !needs_glue(library, &functions, options) => {
            return by_standard_types(library, functions, options);
        }
        other => other,
    };
    if options.names.is_empty() && has("heapfuzz_alloc") {
        return plugin(library, options);
    }
    let problem = match plan(library, &options.names, options) {
        Ok(plan) => return inferred::open(library, plan, options),
        Err(problem) => problem,
    };
    let cause = match (by_name, problem) {
        (Err(cause), Problem::NoHeap | Problem::Absent { .. }) => cause,
        (Err(cause), _) if library.signatures.functions.is_empty() => cause,
        (_, problem) => problem.to_string(),
    };
    // Its glue may be in a library that it needs.
    plugin(library, options).map_err(|_| library.error(cause))
}

fn plugin(library: &Library<'_>, options: &SubjectOptions) -> Result<Opened, Failure> {
    let linked = library.link(Glue::of_stand_ins(&library.stand_ins), &[])?;
    let mut opened = Opened::new(load_plugin(library.name, &linked.path)?, linked);
    if options.names.iter().any(|named| !named.role.is_stand_in()) {
        let remark = "--names has no effect on a plug-in, which defines heapfuzz_init";
        opened.remarks.push(remark.into());
    }
    Ok(opened)
}

fn plan(library: &Library<'_>, names: &[Named], options: &SubjectOptions) -> Result<Plan, Problem> {
    infer(Request { functions: &library.signatures.functions, names, given: &options.args })
}

/// A function whose signature is not known is taken to have the type of its role.
fn needs_glue(library: &Library<'_>, functions: &Functions, options: &SubjectOptions) -> bool {
    let is_other = |(role, name): &(Role, String)| {
        library
            .signatures
            .function(name)
            .is_some_and(|function| !names::is_standard(*role, function))
    };
    let is_for_glue = |named: &Named| {
        let roles = [Role::AddRegion, Role::UsedBytes, Role::TotalBytes];
        roles.contains(&named.role) && !named.function.is_empty()
    };
    functions.roles.iter().any(is_other)
        || options.names.iter().any(is_for_glue)
        || !options.args.is_empty()
}

/// The user's names, after those of the `malloc` and `free` that were found.
fn names_with(functions: &Functions, options: &SubjectOptions) -> Vec<Named> {
    let found =
        functions.roles.iter().filter(|(role, _)| matches!(role, Role::Malloc | Role::Free));
    let found = found.map(|(role, function)| Named { role: *role, function: function.clone() });
    found.chain(options.names.iter().cloned()).collect()
}

/// For functions that the harness can call as they are. The heap may still need an `init`.
fn by_standard_types(
    library: &Library<'_>,
    mut functions: Functions,
    options: &SubjectOptions,
) -> Result<Opened, Failure> {
    let names = names_with(&functions, options);
    let plan = match plan(library, &names, options) {
        Err(Problem::Absent { .. }) => return direct(library, functions, options),
        plan => plan,
    };
    for call in plan.iter().flat_map(|plan| &plan.calls) {
        let is_wanted =
            call.role == Role::Trim || call.role == Role::Init && library.sources.is_some();
        if is_wanted && names::is_standard(call.role, &call.function) {
            functions.add(call.role, &call.function.symbol);
        }
    }
    let lacks_setup = match &plan {
        Ok(plan) => {
            plan.calls.iter().any(|call| call.role.takes_region() && !functions.has(call.role))
        }
        Err(_) => true,
    };
    let may_lack_setup =
        !functions.has(Role::Init) && !possible_inits(&library.signatures.functions).is_empty();
    let has_stand_ins = !library.stand_ins.is_empty() || library.uses_built_in_headers();
    let plan = match plan {
        // A heap that takes a region and cannot even be loaded has no memory of its own to try.
        Ok(plan) if plan.first_region().is_some() && (has_stand_ins || !library.is_whole()) => {
            return inferred::open(library, plan, options);
        }
        plan => plan,
    };
    let mut opened = direct(library, functions, options)?;
    if !(lacks_setup || may_lack_setup || has_stand_ins) {
        return Ok(opened);
    }
    let start = Trials::new(&opened.subject).start()?;
    if start.died_freeing()
        && let Ok(plan) = &plan
        && let Some(plan) = inferred::without_empty_free(library, plan)?
    {
        return inferred::open(library, plan, options);
    }
    if start.has_granted() {
        if let Some(call) = plan.iter().find_map(Plan::first_region) {
            let (role, function) = (call.role, &call.function.name);
            opened.remarks.push(format!(
                "{function} is not called, as it has memory of its own; to test it over regions, \
                 give --names {role}={function}"
            ));
        }
        return Ok(opened);
    }
    match plan {
        Ok(plan) if lacks_setup => inferred::open(library, plan, options),
        Err(problem) => Err(library.error(problem)),
        Ok(_) if may_lack_setup => uncalled_init(library, options).map_or(Ok(opened), Err),
        Ok(_) => Ok(opened),
    }
}

fn direct(
    library: &Library<'_>,
    functions: Functions,
    options: &SubjectOptions,
) -> Result<Opened, Failure> {
    let pairs = functions.pairs();
    let linked = library.link(Glue::of_stand_ins(&library.stand_ins), &pairs)?;
    let mut roles = pairs.clone();
    if linked.path != linked.code {
        roles.extend(functions.of(Role::Malloc).map(|it| (LIBRARY_DATA_ROLE.into(), it.into())));
    }
    let subject = load_malloc(library.name, &linked.path, &roles, &options.contract_keys())?;
    let mut opened = Opened { functions: pairs, ..Opened::new(subject, linked) };
    opened.remarks.extend(functions.remarks());
    Ok(opened)
}
