//! Opens a subject through glue that is written from a plan.

use heapfuzz::__internal::{LIBRARY_DATA_ROLE, Trial, settle_recovery};
use heapfuzz::Kind;

use super::glue::{self, Glue};
use super::infer::{Answer, Plan, Success, possible_inits};
use super::library::{Library, load_malloc, load_plugin, with_keys};
use super::opened::Opened;
use super::options::SubjectOptions;
use super::roles::{Role, named};
use super::trials::{Start, Trials, merges_at_all};
use crate::console::Failure;

/// From another library, a plug-in's calls of these would go to the C library.
const STANDARD_NAMES: [&str; 7] =
    ["malloc", "free", "realloc", "calloc", "memalign", "aligned_alloc", "posix_memalign"];

/// The error for a heap that gave no block while a function that may set it up was not called.
pub(super) fn uncalled_init(library: &Library<'_>, options: &SubjectOptions) -> Option<Failure> {
    let inits = possible_inits(&library.signatures.functions);
    let first = inits.first().filter(|_| named(&options.names, Role::Init).is_none())?;
    let listed: Vec<String> = inits.iter().take(4).map(ToString::to_string).collect();
    Some(library.error(format!(
        "it gave no block, and may first need a call of {}: give --names init={}, or --names init= \
         if it needs none",
        listed.join(" or "),
        first.name
    )))
}

/// `plan` without its `free`, if that exists only to assert that it is not called.
pub(super) fn without_empty_free(
    library: &Library<'_>,
    plan: &Plan,
) -> Result<Option<Plan>, Failure> {
    let Some(free) = plan.call(Role::Free) else { return Ok(None) };
    if !library.is_empty_function(&free.function.symbol)? {
        return Ok(None);
    }
    let mut plan = plan.clone().without(|call| call.role == Role::Free);
    plan.remarks.push(format!(
        "{} has no code but an assertion, which fails for a live block, so it is not called",
        free.function.name
    ));
    Ok(Some(plan))
}

/// A plan whose glue has been built and tried.
struct Attempt {
    plan: Plan,
    opened: Opened,
    start: Start,
}

struct Inferred<'a> {
    library: &'a Library<'a>,
    options: &'a SubjectOptions,
}

impl Inferred<'_> {
    fn attempt(&self, plan: Plan) -> Result<Attempt, Failure> {
        let library = self.library;
        let contract = glue::contract(&plan);
        let glue = Glue::of_plan(&plan, &contract, &library.stand_ins);
        let mut roles = glue.roles.clone();
        let linked = library.link(glue, &roles)?;
        let users_keys = self.options.contract_keys();
        let subject = if plan.first_region().is_some() {
            with_keys(load_plugin(library.name, &linked.path)?, &users_keys)?
        } else {
            if let (None, Some(malloc)) = (library.sources, plan.call(Role::Malloc)) {
                roles.push((LIBRARY_DATA_ROLE.into(), malloc.function.symbol.clone()));
            }
            load_malloc(library.name, &linked.path, &roles, &format!("{contract} {users_keys}"))?
        };
        let start = Trials::new(&subject).start()?;
        Ok(Attempt { plan, opened: Opened { contract, ..Opened::new(subject, linked) }, start })
    }

    /// A status of 0 means success to some heaps and failure to others.
    fn settle_status(&self, plan: Plan) -> Result<Attempt, Failure> {
        let answer = plan.first_region().map(|call| &call.answer);
        if answer != Some(&Answer::Status(Success::Unknown)) {
            return self.attempt(plan);
        }
        let zero = self.attempt(plan.clone().with_success(Success::Equal(0)))?;
        if zero.start.has_granted() {
            return Ok(zero);
        }
        let positive = self.attempt(plan.with_success(Success::Positive))?;
        Ok(if positive.start.has_granted() || zero.start.kind().is_none() {
            positive
        } else {
            zero
        })
    }

    fn settle_free(&self, attempt: Attempt) -> Result<Attempt, Failure> {
        if attempt.start.died_freeing()
            && let Some(plan) = without_empty_free(self.library, &attempt.plan)?
        {
            return self.attempt(plan);
        }
        Ok(attempt)
    }

    /// A count whose name has no unit may count blocks.
    fn settle_counts(&self, attempt: Attempt) -> Result<Attempt, Failure> {
        let unsure = attempt.plan.calls.iter().filter(|call| call.has_unsure_unit);
        let roles: Vec<&str> = unsure.map(|call| call.role.name()).collect();
        if roles.is_empty() || attempt.start.kind() != Some(Kind::WrongStats) {
            return Ok(attempt);
        }
        let mut plan = attempt.plan.clone().without(|call| call.has_unsure_unit);
        plan.remarks.push(format!(
            "what seemed to be its {} does not count bytes, and is not checked. If it should, give \
             --names {}=FUNCTION.FIELD",
            roles.join(" or "),
            roles[0]
        ));
        let without = self.attempt(plan)?;
        Ok(if without.start.kind() == Some(Kind::WrongStats) { attempt } else { without })
    }

    /// A heap that dies before its first block has most likely been called in the wrong way.
    fn check_start(&self, Attempt { plan, start, .. }: &Attempt) -> Result<(), Failure> {
        if start.has_granted() || self.options.keeps_failing_glue {
            return Ok(());
        }
        if !plan.calls.iter().any(|call| call.role.takes_region())
            && let Some(error) = uncalled_init(self.library, self.options)
        {
            return Err(error);
        }
        let Trial::Failed { message, .. } = &start.trial else { return Ok(()) };
        let first_calls = plan.calls.iter().filter(|call| call.role <= Role::Malloc);
        let calls: Vec<String> = first_calls.map(ToString::to_string).collect();
        Err(self.library.error(format!(
            "on every heap that was tried, {message}. The calls were inferred, so that is no \
             finding: {}. Correct them with --names and --args. If they are right, write them out \
             with `heapfuzz init --c {}`, and the failure will be reported",
            calls.join("; "),
            self.library.name
        )))
    }

    /// Adds what trials show of a plug-in's regions and recovery to its contract.
    fn settle_limits(&self, attempt: Attempt) -> Result<Opened, Failure> {
        let Attempt { plan, mut opened, mut start } = attempt;
        if plan.first_region().is_none() || !start.has_granted() {
            return Ok(opened);
        }
        let mut keys = Vec::new();
        if start.kind() == Some(Kind::Leak) && !self.options.has_contract_key("recovers") {
            // It is tried on the least region that the contract allows.
            let roomy = with_keys(opened.subject.clone(), &format!("min_heap={}", start.size))?;
            let settled = settle_recovery(roomy)?;
            let contract = settled.contract();
            // A heap that merges in only some cases is not one that was designed not to.
            if contract.only_caches || contract.only_splits && !merges_at_all(&settled, &start)? {
                let habit = if contract.only_caches { "only_caches" } else { "only_splits" };
                keys.push(format!("recovers=steady {habit}=yes"));
                opened.remarks.extend_from_slice(settled.remarks());
                opened.subject = with_keys(opened.subject, &keys.join(" "))?;
                start = Trials::new(&opened.subject).start()?;
            }
        }
        let is_given = |key: &str| self.options.has_contract_key(key);
        for limit in Trials::new(&opened.subject).limits(&start, is_given)? {
            keys.push(limit.key);
            opened.remarks.extend(limit.remark);
        }
        opened.subject = with_keys(opened.subject, &keys.join(" "))?;
        opened.contract = last_of_each_key(&format!("{} {}", opened.contract, keys.join(" ")));
        opened.linked.glue = Glue::of_plan(&plan, &opened.contract, &self.library.stand_ins);
        Ok(opened)
    }

    /// `plan` without what its kind of glue cannot do.
    fn within_reach(&self, plan: Plan) -> Result<Plan, Failure> {
        if plan.first_region().is_some() {
            let mut symbols = plan.calls.iter().map(|call| &*call.function.symbol);
            if self.library.sources.is_none() && symbols.any(|it| STANDARD_NAMES.contains(&it)) {
                let cause = "it takes a region, and has the names of the C library's functions, \
                             which would be called instead: give its source";
                return Err(self.library.error(cause));
            }
            return Ok(plan);
        }
        let mut within = plan.clone().without(|call| !glue::can_wrap(&plan, call));
        if glue::has_sized_free(&plan) {
            within.remarks.push(format!(
                "its free takes a size, which the glue keeps in {} more bytes before each block, so \
                 no other function that gives or takes a block is called",
                glue::SIZE_HEADER
            ));
        }
        Ok(within)
    }
}

fn last_of_each_key(keys: &str) -> String {
    let mut entries: Vec<&str> = Vec::new();
    for entry in keys.split_whitespace() {
        entries.retain(|earlier| earlier.split('=').next() != entry.split('=').next());
        entries.push(entry);
    }
    entries.join(" ")
}

pub(super) fn open(
    library: &Library<'_>,
    plan: Plan,
    options: &SubjectOptions,
) -> Result<Opened, Failure> {
    let inferred = Inferred { library, options };
    let attempt = inferred.settle_status(inferred.within_reach(plan)?)?;
    let attempt = inferred.settle_free(attempt)?;
    let attempt = inferred.settle_counts(attempt)?;
    inferred.check_start(&attempt)?;
    let plan = attempt.plan.clone();
    let mut opened = inferred.settle_limits(attempt)?;
    for call in &plan.calls {
        opened.functions.push((call.role.to_string(), call.function.name.clone()));
        opened.calls.push(call.to_string());
    }
    opened.remarks.extend(plan.remarks);
    Ok(opened)
}
