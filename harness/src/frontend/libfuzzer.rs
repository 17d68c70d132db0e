//! What a cargo-fuzz target runs.
//!
//! libFuzzer needs the subject in its own process, for coverage. This is the one place where the
//! library prints and ends the process, as a fuzz target must.

use std::cell::RefCell;
use std::io::Write;

use super::instrumentation::OwnCounters;
use super::reporter::Reporter;
use crate::engine::without_shortcuts;
use crate::error::Error;
use crate::exec::{Fault, Step, Stop};
use crate::memory::Isolation;
use crate::model::{Kind, Limits, Script, Shape, Trace, ignored_kinds};
use crate::oracle::{RunOptions, Runner};
use crate::search::{BreakHeap, Cost, MutateBytes, Mutator};
use crate::subject::Subject;
use crate::worker::Channel;

/// The pattern's time grows with the square of the heap, so its heaps and extensions stay below
/// this many minimum blocks.
const BREAK_HEAP_BLOCKS: usize = 512;

/// Defines a cargo-fuzz target for a [`Subject`](crate::Subject), with a mutator and a crossover
/// that work on operations. The crate needs `libfuzzer-sys` among its dependencies.
///
/// ```no_run
/// # macro_rules! example { () => {
/// #![no_main]
/// heapfuzz::fuzz_target!(heapfuzz::Subject::of::<MyHeap>("my-heap"));
/// # } }
/// ```
///
/// `fuzz_target!(break_heap: subjects)` instead runs each input on each of the subjects, followed
/// by the [`BreakHeap`](crate::BreakHeap) pattern.
///
/// `HEAPFUZZ_IGNORE=panic,leak` makes the target pass over those kinds, to find what lies behind.
#[macro_export]
macro_rules! fuzz_target {
    (break_heap: $subjects:expr) => {
        $crate::fuzz_target!(@define ::std::iter::Iterator::collect(::std::iter::IntoIterator::into_iter($subjects)), true);
    };
    (@define $subjects:expr, $break_heap:expr) => {
        fn heapfuzz_target() -> $crate::__internal::TargetSpec {
            fn outsider(value: usize) {
                if value == 12345 {
                    ::std::hint::black_box(value);
                }
            }
            $crate::__internal::TargetSpec {
                subjects: $subjects,
                break_heap: $break_heap,
                outsider,
                mutate_bytes: ::libfuzzer_sys::fuzzer_mutate,
            }
        }
        ::libfuzzer_sys::fuzz_target!(|trace: $crate::Trace| {
            $crate::__internal::run_input(heapfuzz_target, trace)
        });
        ::libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
            $crate::__internal::mutate_input(heapfuzz_target, data, size, max_size, seed)
        });
        ::libfuzzer_sys::fuzz_crossover!(|first: &[u8], second: &[u8], out: &mut [u8], seed: u32| {
            $crate::__internal::cross_inputs(heapfuzz_target, first, second, out, seed)
        });
    };
    ($subject:expr) => {
        $crate::fuzz_target!(@define ::std::vec![$subject], false);
    };
}

/// What only the target's own crate can tell.
pub struct TargetSpec {
    /// Each input runs on all of these.
    pub subjects: Vec<Subject>,
    /// Whether the pattern follows each input.
    pub break_heap: bool,
    /// A function of that crate which compares something.
    pub outsider: fn(usize),
    /// `libfuzzer_sys::fuzzer_mutate`.
    pub mutate_bytes: MutateBytes,
}

struct Target {
    runners: Vec<(Runner, Reporter)>,
    mutator: Mutator,
    break_heap: bool,
    ignored: Vec<Kind>,
    own_counters: OwnCounters,
}

thread_local! {
    static TARGET: RefCell<Option<Target>> = const { RefCell::new(None) };
}

fn fail(message: impl std::fmt::Display) -> ! {
    // There is nowhere to report a failure to report.
    let _ = writeln!(std::io::stderr(), "{message}");
    std::process::abort()
}

fn start(subject: &Subject) -> Result<(Runner, Reporter), Error> {
    subject.check_contract()?;
    let channel = Channel::new()?;
    let reporter = Reporter::spawn(subject, &channel)?;
    Ok((Runner::new(channel.instance(subject)?, Isolation::InProcess)?, reporter))
}

impl Target {
    fn new(spec: TargetSpec) -> Result<Self, Error> {
        let TargetSpec { subjects, break_heap, outsider, mutate_bytes } = spec;
        let runners = subjects.iter().map(start).collect::<Result<_, Error>>()?;
        let first =
            subjects.first().ok_or_else(|| Error::bad_input("the target has no subject"))?;
        Ok(Self {
            runners,
            mutator: Mutator::new(first, mutate_bytes)?,
            break_heap,
            ignored: ignored_kinds()?,
            own_counters: OwnCounters::find(outsider as *const ()),
        })
    }

    fn run(&mut self, mut input: Script) {
        let last = self.runners.len() - 1;
        let mut cost = Cost::default();
        for (index, (runner, reporter)) in self.runners.iter_mut().enumerate() {
            let script = if index == last { std::mem::take(&mut input) } else { input.clone() };
            reporter.begin_input();
            let calls_before = runner.checked.heap.calls();
            let result = if self.break_heap {
                run_with_pattern(runner, script)
            } else {
                run_plainly(runner, script, &mut cost)
            };
            let heap = &runner.checked.heap;
            cost.calls += heap.calls() - calls_before;
            if heap.contract().addressable {
                cost.bytes += heap.total() as u64;
            }
            match result {
                Err(Stop::Fault(fault)) if !self.ignored.contains(&fault.kind) => {
                    report_or_go_on(runner, reporter, &fault)
                }
                Err(Stop::Error(cause)) => fail(format!("heapfuzz: {cause}")),
                _ => reporter.end_input(),
            }
        }
        self.mutator.charge(cost);
        self.own_counters.clear();
    }
}

fn run_plainly(runner: &mut Runner, script: Script, cost: &mut Cost) -> Step {
    let script = runner.checked.heap.subject().fit(script);
    runner.run_generated(script.heap, |run| {
        for &op in &script.ops {
            cost.live_blocks += run.model.shadow.count as u64;
            run.apply(op)?;
        }
        Ok(())
    })?;
    // A fuzz target has no end to leave a slow leak to.
    if runner.checked.is_unsettled() {
        runner.replay(&script, RunOptions::WHOLE)?;
    }
    Ok(())
}

fn run_with_pattern(runner: &mut Runner, script: Script) -> Step {
    let contract = *runner.checked.heap.contract();
    let unit = if contract.addressable { 1 } else { contract.heap_multiple };
    let pattern = BreakHeap { step: unit.max(8), min_block: unit.max(16), ..BreakHeap::default() };
    let script =
        runner.checked.heap.subject().fit(within(script, BREAK_HEAP_BLOCKS * pattern.min_block));
    pattern.run_after(runner, &Script { heap: contract.nearest(script.heap), ..script })
}

/// It returns only if the fault was a shortcut's, which `runner` then no longer takes.
fn report_or_go_on(runner: &mut Runner, reporter: &mut Reporter, fault: &Fault) {
    let is_reported = reporter.report();
    reporter.end_input();
    if is_reported {
        std::process::abort()
    }
    let heap = &runner.checked.heap;
    // Once a subject has run in this process, no copy of it gives a fresh start.
    if heap.least_isolation() >= Isolation::ProcessPerRun
        && let Some((subject, why)) = without_shortcuts(heap.subject())
    {
        let _ = writeln!(std::io::stderr(), "heapfuzz: warning: {why}");
        (*runner, *reporter) =
            start(&subject).unwrap_or_else(|error| fail(format!("heapfuzz: {error}")));
        return;
    }
    let trace = Trace::from_script(reporter.channel.journal.script());
    fail(format!("\n{}, but not again in a new process: {}\n\n{trace}", fault.kind, fault.message))
}

fn within(mut script: Script, limit: usize) -> Script {
    let reduce = |size: usize| if size > limit { size % limit } else { size };
    script.heap = Shape { size: reduce(script.heap.size), ..script.heap };
    for op in &mut script.ops {
        if op.grows_heap()
            && let Some(size) = op.size_mut()
        {
            *size = reduce(*size);
        }
    }
    script
}

fn with_target<T>(spec: fn() -> TargetSpec, use_it: impl FnOnce(&mut Target) -> T) -> T {
    let build = || Target::new(spec()).unwrap_or_else(|error| fail(format!("heapfuzz: {error}")));
    TARGET.with_borrow_mut(|target| use_it(target.get_or_insert_with(build)))
}

/// Runs one input. On a finding it prints the report and aborts.
pub fn run_input(spec: fn() -> TargetSpec, trace: Trace) {
    with_target(spec, |target| target.run(trace.script));
}

/// Replaces the first `size` bytes of `data` with a mutation, and gives its length.
pub fn mutate_input(
    spec: fn() -> TargetSpec,
    data: &mut [u8],
    size: usize,
    max_size: usize,
    seed: u32,
) -> usize {
    let max_size = max_size.min(data.len());
    let mutated = with_target(spec, |target| target.mutator.mutate(&data[..size], max_size, seed));
    data[..mutated.len()].copy_from_slice(&mutated);
    mutated.len()
}

/// Writes a cross of two inputs to `out`, and gives its length.
pub fn cross_inputs(
    spec: fn() -> TargetSpec,
    first: &[u8],
    second: &[u8],
    out: &mut [u8],
    seed: u32,
) -> usize {
    let crossed = with_target(spec, |target| target.mutator.cross(first, second, out.len(), seed));
    out[..crossed.len()].copy_from_slice(&crossed);
    crossed.len()
}
