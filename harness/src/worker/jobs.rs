//! What a worker can be asked, and how it answers.

use serde::{Deserialize, Serialize};

use super::Progress;
use crate::exec::{Signature, Step, Stop};
use crate::model::{Kind, Script};
use crate::oracle::{Depth, Runner, Snapshot, Tally};
use crate::search::{BreakHeap, CASES_PER_SHAPE, run_case};

/// How much a replay is to find out.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Detail {
    /// Only the signature of its fault will be looked at.
    Signature,
    Figures,
    /// Also leave every call since the last build in the journal.
    Calls,
}

/// The cases of one worker: every `workers`th group of those that share a shape.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cases {
    pub seed: u64,
    pub next: u64,
    pub workers: u64,
}

impl Cases {
    pub fn advance(&mut self) {
        self.next += 1;
        if self.next.is_multiple_of(CASES_PER_SHAPE) {
            self.next += (self.workers - 1) * CASES_PER_SHAPE;
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Job {
    Replay(Script, Detail),
    AuditAfter(Script, usize),
    Snapshot(Script, usize, Depth),
    BreakHeap(Script, BreakHeap),
    /// Runs until the case limit, or a fault that is new or makes the process unfit.
    Fuzz(Cases, Vec<Signature>),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Answer {
    pub result: Step<Option<Snapshot>>,
    pub tally: Tally,
    /// Calls into the subject: a measure of the work that is the same on every machine.
    pub calls: u64,
}

pub(crate) fn serve(runner: &mut Runner, progress: &Progress, job: Job) -> Answer {
    let calls_before = runner.checked.heap.calls();
    runner.effort.kind_only = matches!(job, Job::Replay(_, Detail::Signature));
    runner.checked.heap.recording = matches!(job, Job::Replay(_, Detail::Calls));
    runner.effort.has_other_cases = matches!(job, Job::Fuzz(..));
    let mut snapshot = None;
    let result = match job {
        Job::Replay(script, _) => runner.replay(&script),
        Job::AuditAfter(script, count) => runner.audit_after(&script, count),
        Job::Snapshot(script, count, depth) => {
            runner.snapshot(&script, count, depth).map(|shot| snapshot = Some(shot))
        }
        Job::BreakHeap(prefix, pattern) => pattern.run_after(runner, &prefix),
        Job::Fuzz(cases, known) => fuzz(runner, progress, cases, &known),
    };
    let calls = runner.checked.heap.calls() - calls_before;
    Answer { result: result.map(|()| snapshot), tally: runner.checked.tally(), calls }
}

fn fuzz(runner: &mut Runner, progress: &Progress, mut cases: Cases, known: &[Signature]) -> Step {
    runner.effort.kind_only = known.iter().any(|(kind, _)| *kind == Kind::Leak);
    loop {
        progress.case.set(cases.next);
        if cases.next >= progress.case_limit.get() {
            return Ok(());
        }
        let result = run_case(runner, cases.seed, cases.next);
        let tally = runner.checked.tally();
        progress.ops.add(tally.ops);
        progress.granted.add(tally.granted);
        match result {
            Err(Stop::Fault(fault))
                if !fault.is_destructive() && known.contains(&fault.signature()) => {}
            other => other?,
        }
        progress.runs.add(1);
        cases.advance();
    }
}
