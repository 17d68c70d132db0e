//! What a worker can be asked, and how it answers.

use serde::{Deserialize, Serialize};

use crate::Kind;
use crate::generate::{BreakHeap, CASES_PER_SHAPE, run_case};
use crate::rig::Cell;
use crate::run::{Depth, Runner, Signature, Snapshot, Step, Stop, Tally};
use crate::trace::Script;

/// How much a replay is to find out.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Detail {
    /// Only the signature of its fault will be looked at.
    Signature,
    Figures,
    /// Also leave every call since the last build on the tape.
    Calls,
}

/// The cases of one worker: every `workers`th group of those that share a shape.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Cases {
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
pub(super) enum Job {
    Replay(Script, Detail),
    AuditAfter(Script, usize),
    Snapshot(Script, usize, Depth),
    BreakHeap(Script, BreakHeap),
    /// Runs until the pulse's case limit, or a fault that is new or makes the process unfit.
    Fuzz(Cases, Vec<Signature>),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    pub result: Step<Option<Snapshot>>,
    pub tally: Tally,
    /// Calls into the subject: a measure of the work that is the same on every machine.
    pub calls: u64,
}

pub(super) fn serve(runner: &mut Runner, job: Job) -> Answer {
    let calls_before = runner.rig.calls();
    runner.hurried = matches!(job, Job::Replay(_, Detail::Signature));
    runner.rig.tape_calls(matches!(job, Job::Replay(_, Detail::Calls)));
    runner.has_other_cases = matches!(job, Job::Fuzz(..));
    let mut snapshot = None;
    let result = match job {
        Job::Replay(script, _) => runner.replay(&script),
        Job::AuditAfter(script, count) => runner.audit_after(&script, count),
        Job::Snapshot(script, count, depth) => {
            runner.snapshot(&script, count, depth).map(|shot| snapshot = Some(shot))
        }
        Job::BreakHeap(prefix, pattern) => pattern.run_after(runner, &prefix),
        Job::Fuzz(cases, known) => fuzz(runner, cases, &known),
    };
    let calls = runner.rig.calls() - calls_before;
    Answer { result: result.map(|()| snapshot), tally: runner.tally().clone(), calls }
}

fn fuzz(runner: &mut Runner, mut cases: Cases, known: &[Signature]) -> Step {
    let pulse = runner.rig.pulse.clone();
    runner.hurried = known.iter().any(|(kind, _)| *kind == Kind::Leak);
    loop {
        pulse.set(Cell::Case, cases.next);
        if cases.next >= pulse.get(Cell::CaseLimit) {
            return Ok(());
        }
        let result = run_case(runner, cases.seed, cases.next);
        pulse.add(Cell::Ops, runner.tally().ops);
        pulse.add(Cell::Granted, runner.tally().granted);
        match result {
            Err(Stop::Fault(fault))
                if !fault.is_destructive() && known.contains(&fault.signature()) => {}
            other => other?,
        }
        pulse.add(Cell::Runs, 1);
        cases.advance();
    }
}
