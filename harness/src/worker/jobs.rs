//! What a worker can be asked, and how it answers.

use super::Progress;
use crate::exec::{Signature, Step, Stop};
use crate::model::{Kind, Script};
use crate::oracle::{Depth, LeakProof, Listing, RunOptions, Runner, Snapshot, Tally};
use crate::search::{
    BreakHeap, CASES_PER_SHAPE, Guide, is_case_for_limits, run_aimed_case, run_case,
    run_case_for_limits,
};
use crate::wire::wire;

/// The cases of one worker: every `workers`th group of those that share a shape.
#[derive(Clone, Copy)]
pub(crate) struct Cases {
    pub seed: u64,
    pub next: u64,
    pub workers: u64,
    /// Whether they are aimed at the promises of capacity.
    pub aimed: bool,
}

wire!(struct Cases { seed, next, workers, aimed });

impl Cases {
    pub fn advance(&mut self) {
        self.next += 1;
        if self.next.is_multiple_of(CASES_PER_SHAPE) {
            self.next += (self.workers - 1) * CASES_PER_SHAPE;
        }
    }
}

#[derive(Clone)]
pub(crate) enum Job {
    Replay(Script, RunOptions),
    AuditAfter(Script, usize),
    Snapshot(Script, usize, Depth),
    BreakHeap(Script, BreakHeap),
    ListChecks,
    /// Runs the script on two heaps in turn, and sets the case to 1 between them.
    CompareHeaps(Script),
    /// Runs until the case limit, or a fault that is new or makes the process unfit.
    Fuzz(Cases, Vec<Signature>),
}

wire!(
    enum Job {
        Replay(script, options),
        AuditAfter(script, number),
        Snapshot(script, number, depth),
        BreakHeap(script, heap),
        ListChecks,
        CompareHeaps(script),
        Fuzz(cases, signature),
    }
);

/// What a job gives, if no fault.
pub(crate) enum Output {
    Nothing,
    Snapshot(Snapshot),
    Checks(Listing),
    KeepsState(bool),
    /// The case that a search has stopped at was still losing memory. The journal holds it.
    Unsettled,
}

wire!(
    enum Output {
        Nothing,
        Snapshot(snapshot),
        Checks(listing),
        KeepsState(flag),
        Unsettled,
    }
);

pub(crate) struct Answer {
    pub result: Step<Output>,
    pub tally: Tally,
    /// Calls into the subject: a measure of the work that is the same on every machine.
    pub calls: u64,
}

wire!(struct Answer { result, tally, calls });

pub(crate) fn serve(
    runner: &mut Runner,
    guide: Option<&mut Guide>,
    progress: &Progress,
    job: Job,
) -> Answer {
    let calls_before = runner.checked.heap.calls();
    runner.options = RunOptions::CASE;
    let nothing = |()| Output::Nothing;
    let result = match job {
        Job::Replay(script, options) => runner.replay(&script, options).map(nothing),
        Job::AuditAfter(script, count) => runner.audit_after(&script, count).map(nothing),
        Job::Snapshot(script, count, depth) => {
            runner.snapshot(&script, count, depth).map(Output::Snapshot)
        }
        Job::BreakHeap(prefix, pattern) => pattern.run_after(runner, &prefix).map(nothing),
        Job::ListChecks => runner.list_checks().map(Output::Checks),
        Job::CompareHeaps(script) => {
            runner.keeps_state(&script, || progress.case.set(1)).map(Output::KeepsState)
        }
        Job::Fuzz(cases, known) => fuzz(runner, guide, progress, cases, &known),
    };
    let calls = runner.checked.heap.calls() - calls_before;
    Answer { result, tally: runner.checked.tally(), calls }
}

fn fuzz(
    runner: &mut Runner,
    mut guide: Option<&mut Guide>,
    progress: &Progress,
    mut cases: Cases,
    known: &[Signature],
) -> Step<Output> {
    runner.options.may_be_stored = false;
    if known.iter().any(|known| known.kind == Kind::Leak) {
        runner.options.leak_proof = LeakProof::Trend;
    }
    loop {
        progress.case.set(cases.next);
        if cases.next >= progress.case_limit.get() {
            return Ok(Output::Nothing);
        }
        let result = match &mut guide {
            _ if cases.aimed => run_aimed_case(runner, cases.seed, cases.next),
            _ if is_case_for_limits(runner, cases.next) => {
                run_case_for_limits(runner, cases.seed, cases.next)
            }
            Some(guide) => guide.run_case(runner, cases.seed, cases.next),
            None => run_case(runner, cases.seed, cases.next),
        };
        progress.add(&runner.checked.tally());
        match result {
            Err(Stop::Fault(fault)) if !fault.is_destructive() && fault.is_among(known) => {}
            other => other?,
        }
        if runner.checked.is_unsettled() && runner.options.leak_proof == LeakProof::Whole {
            return Ok(Output::Unsettled);
        }
        progress.runs.add(1);
        cases.advance();
    }
}
