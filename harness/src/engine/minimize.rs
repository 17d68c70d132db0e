//! From a failing script to a small one that truly has the same bug.

use std::time::Duration;

use super::Harness;
use crate::error::Error;
use crate::exec::{Evidence, Fault, Stage};
use crate::finding::Finding;
use crate::model::{Kind, Script, Trace};
use crate::oracle::{LeakProof, RunOptions};
use crate::search::{Trial, shrink};
use crate::text::counted;
use crate::worker::{Done, Job, SHORT_TIMEOUT, SHORTEST_TIMEOUT};

/// What waiting out a hang, running a race or replacing a worker counts for in a shrink's budget of
/// calls.
const HANG_COST: u64 = 40_000;
const RACE_COST: u64 = 200_000;
const RESTART_COST: u64 = 20_000;
/// How many trials a shrunk race gets to fail once more.
const RACE_TRIES: usize = 10;

/// A script, and how it fails.
struct Failing {
    script: Script,
    fault: Box<Fault>,
}

/// What decides how a fault is best shrunk.
struct Traits {
    races: bool,
    hangs: bool,
    /// Whether it may take a costly probe to show.
    needs_probes: bool,
    /// Whether every trial repeats its script until the subject's memory stops growing.
    repeats_trials: bool,
}

/// How long a trial waits for one call.
#[derive(Clone, Copy)]
enum Patience {
    Least,
    /// Just enough to tell a known hang from a call that returns, and ten times that otherwise.
    Short,
    Whole,
}

/// One way to shrink.
struct Rung {
    applies: fn(&Traits) -> bool,
    options: RunOptions,
    patience: Patience,
}

const NO_ROUNDS: RunOptions =
    RunOptions { leak_proof: LeakProof::NoRounds, ..RunOptions::SIGNATURE };

/// From the cheapest way to the surest. In a cheap trial, a slow call can pass for a hang and a large
/// cache for a leak. So if a result does not stand up, the shrinking is done again on the next rung.
const LADDER: [Rung; 7] = [
    // Rounds are most of such a trial's cost. A race needs none, and few of them show most leaks.
    Rung {
        applies: |it| it.repeats_trials && it.races,
        options: NO_ROUNDS,
        patience: Patience::Short,
    },
    Rung {
        applies: |it| it.repeats_trials && it.needs_probes,
        options: RunOptions::CHEAP_SIGNATURE,
        patience: Patience::Short,
    },
    // The threads of a race spin while they wait for each other, which takes longer.
    Rung {
        applies: |it| it.hangs && !it.races && !it.needs_probes,
        options: RunOptions::CHEAP_SIGNATURE,
        patience: Patience::Least,
    },
    Rung {
        applies: |it| it.hangs && !it.races && it.needs_probes,
        options: RunOptions::SIGNATURE,
        patience: Patience::Least,
    },
    Rung {
        applies: |it| !it.needs_probes,
        options: RunOptions::CHEAP_SIGNATURE,
        patience: Patience::Short,
    },
    Rung {
        applies: |it| it.needs_probes,
        options: RunOptions::SIGNATURE,
        patience: Patience::Short,
    },
    Rung { applies: |_| true, options: RunOptions::WHOLE, patience: Patience::Whole },
];

impl Patience {
    fn timeout(self, traits: &Traits, whole: Duration) -> Duration {
        whole.min(match self {
            Self::Least => SHORTEST_TIMEOUT,
            Self::Short if traits.hangs => SHORT_TIMEOUT,
            Self::Short => 10 * SHORT_TIMEOUT,
            Self::Whole => whole,
        })
    }
}

/// One race can end in many ways.
fn is_same_bug(found: &Fault, like: &Fault, script: &Script) -> bool {
    found.signature() == like.signature() || script.races()
}

/// What the end of a trial costs beyond its calls.
fn penalty(done: &Done, timeout: Duration) -> u64 {
    match &done.fault {
        Some(fault) if fault.kind == Kind::Hang => {
            HANG_COST * (timeout.div_duration_f32(SHORTEST_TIMEOUT) as u64).max(1)
        }
        Some(fault) if fault.is_destructive() => RESTART_COST,
        _ => 0,
    }
}

/// What one pass of the shrinker gave.
struct Shrunk {
    smallest: Script,
    /// The steps that led there, where it pays to fall back on one.
    steps: Vec<Script>,
}

impl Harness {
    pub(super) fn minimize(&mut self, script: Script, fault: Box<Fault>) -> Finding {
        if let Ok(remote) = self.remote() {
            remote.trusts_hangs |= fault.kind == Kind::Hang;
        }
        let mut failing = Failing { script, fault };
        let remark = match self.smallest(&failing) {
            Ok(Some(smallest)) if smallest.script == failing.script => None,
            Ok(Some(smallest)) => {
                let ops = counted(failing.script.ops.len(), "operation");
                let heap = failing.script.heap.size;
                failing = smallest;
                Some(format!("Shrunk from {ops} on a heap of {heap} bytes."))
            }
            Ok(None) if failing.script.races() => {
                Some("This race did not fail again, so the trace is not shrunk.".into())
            }
            Ok(None) => Some(
                "This did not happen again in a new process, so the trace is not shrunk. The \
                 allocator may keep state from one heap to the next."
                    .into(),
            ),
            Err(error) => Some(format!("The trace is not shrunk: {error}.")),
        };
        let mut finding = self.examine(Trace::from_script(failing.script), failing.fault);
        finding.remarks.extend(remark);
        finding
    }

    fn smallest(&mut self, failing: &Failing) -> Result<Option<Failing>, Error> {
        let like = &failing.fault;
        let explicit = self.with_probe_written_out(failing)?;
        let Failing { script, fault } = explicit.as_ref().unwrap_or(failing);
        let in_probe = fault.stage == Stage::Probe;
        let traits = Traits {
            races: script.races(),
            hangs: like.kind == Kind::Hang,
            needs_probes: in_probe
                || matches!(like.evidence, Evidence::Dry { .. })
                || self.subject.contract().only_splits,
            repeats_trials: self.subject.memory().store().is_some(),
        };
        let whole_timeout = self.timeout_for(script);
        let mut script = script.clone();
        for rung in LADDER.iter().filter(|rung| (rung.applies)(&traits)) {
            let timeout = rung.patience.timeout(&traits, whole_timeout);
            let Some(shrunk) = self.shrink_once(&script, like, in_probe, rung.options, timeout)?
            else {
                continue;
            };
            if let Some(fault) = self.fault_of_shrunk(&shrunk.smallest, like, rung.options)? {
                return Ok(Some(Failing { script: shrunk.smallest, fault }));
            }
            if let Some(standing) = self.last_that_stands(shrunk.steps, like)? {
                script = standing;
            }
        }
        Ok(None)
    }

    /// Where the harness's own requests met the fault, they become the trace.
    fn with_probe_written_out(&mut self, failing: &Failing) -> Result<Option<Failing>, Error> {
        let Failing { script, fault } = failing;
        let recorded = RunOptions { records_calls: true, ..RunOptions::WHOLE };
        if fault.stage != Stage::Probe
            || script.races()
            || self.fails_again(script, fault, recorded)?.is_none()
        {
            return Ok(None);
        }
        let calls = self.remote()?.channel.journal.script();
        let script = calls.with_ops(calls.ops.iter().copied());
        let fault = self.fails_again(&script, fault, RunOptions::CHEAP_SIGNATURE)?;
        Ok(fault.map(|fault| Failing { script, fault }))
    }

    /// `None` if `script` itself does not fail under `options`. A fault that a probe meets counts
    /// only if the first was `in_probe` too.
    fn shrink_once(
        &mut self,
        script: &Script,
        like: &Fault,
        in_probe: bool,
        options: RunOptions,
        timeout: Duration,
    ) -> Result<Option<Shrunk>, Error> {
        let subject = self.subject.clone();
        let cost_of_a_run = subject.memory().isolation().cost_of_a_run();
        let remote = self.remote()?;
        remote.end_worker();
        let mut steps: Vec<Script> = Vec::new();
        let smallest = shrink(script, &subject, |candidate| {
            let done = remote.run(&Job::Replay(candidate.clone(), options), timeout)?;
            let overhead = if candidate.races() { RACE_COST } else { cost_of_a_run };
            let cost = done.calls + penalty(&done, timeout) + overhead;
            let same = done.fault.filter(|found| {
                is_same_bug(found, like, candidate) && (in_probe || found.stage != Stage::Probe)
            });
            // Only where runs are dear does it pay to save what a pass has done.
            if same.is_some() && cost_of_a_run > 0 && !candidate.races() {
                steps.push(candidate.clone());
            }
            Ok(Trial { fails_at: same.map(|found| found.stage), cost })
        })?;
        Ok(smallest.map(|smallest| Shrunk { smallest, steps }))
    }

    /// The fault of a script that was shrunk under `options`, if it stands up to a whole run.
    fn fault_of_shrunk(
        &mut self,
        script: &Script,
        like: &Fault,
        options: RunOptions,
    ) -> Result<Option<Box<Fault>>, Error> {
        // The report should show a race go wrong in the trace itself, and not in later rounds.
        if options == NO_ROUNDS && script.races() {
            for _ in 0..RACE_TRIES {
                if let Some(fault) = self.fails_again(script, like, NO_ROUNDS)? {
                    return Ok(Some(fault));
                }
            }
        }
        self.fails_again(script, like, RunOptions::WHOLE)
    }

    /// The fault of `script` in a new process, if it is the same bug as `like`.
    fn fails_again(
        &mut self,
        script: &Script,
        like: &Fault,
        options: RunOptions,
    ) -> Result<Option<Box<Fault>>, Error> {
        self.remote()?.end_worker();
        Ok(self.run(script, options)?.fault.filter(|fault| is_same_bug(fault, like, script)))
    }

    /// Of the steps of a shrink that went astray, a late one that truly has the bug.
    fn last_that_stands(
        &mut self,
        mut steps: Vec<Script>,
        like: &Fault,
    ) -> Result<Option<Script>, Error> {
        let mut standing = 0;
        let mut fallen = steps.len();
        while standing < fallen {
            let middle = standing.midpoint(fallen);
            match self.fails_again(&steps[middle], like, RunOptions::WHOLE)? {
                Some(_) => standing = middle + 1,
                None => fallen = middle,
            }
        }
        steps.truncate(standing);
        Ok(steps.pop())
    }
}
