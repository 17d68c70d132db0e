//! From a failing script to a small one that truly has the same bug.

use std::time::Duration;

use super::Harness;
use super::allowance::{Allowance, Part};
use super::likeness::{has_new_size, have_one_outline, scripts_between};
use crate::error::{Cause, Error};
use crate::exec::{Evidence, Fault, Stage};
use crate::finding::Finding;
use crate::model::{Kind, Limits, Script, Trace};
use crate::oracle::{LeakProof, RunOptions};
use crate::search::{Smallest, Trial, shrink};
use crate::text::counted;
use crate::worker::{Done, Job, Remote, SHORT_TIMEOUT, SHORTEST_TIMEOUT};

/// What waiting out a hang, running a race or replacing a worker counts for in a shrink's budget of
/// calls.
const HANG_COST: u64 = 40_000;
const RACE_COST: u64 = 200_000;
const RESTART_COST: u64 = 20_000;
/// How many trials a shrunk race gets to fail once more.
const RACE_TRIES: usize = 10;

/// A script, and how it fails.
#[derive(Clone)]
pub(super) struct Failing {
    pub script: Script,
    pub fault: Box<Fault>,
}

/// A case of a search, by its number.
pub(super) struct FailedCase {
    pub number: u64,
    pub failing: Failing,
}

/// The smallest script that has been proved to fail.
pub(super) struct Minimized {
    pub failing: Failing,
    /// Whether the shrinker came to its end.
    pub is_finished: bool,
    remark: Option<String>,
}

impl Minimized {
    pub fn as_it_is(failing: Failing, remark: &str) -> Self {
        Self { failing, is_finished: false, remark: Some(remark.into()) }
    }
}

/// How the shrinker may change the sizes of requests. With a jump to another size, it can leave
/// one bug for another of the same kind.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Leeway {
    Any,
    /// Only across sizes that fail too.
    Gradual,
    SameSizes,
}

/// The runs of one pass of the shrinker.
struct Trials<'a> {
    remote: &'a mut Remote,
    like: &'a Fault,
    traits: &'a Traits,
    options: RunOptions,
    timeout: Duration,
}

impl Trials<'_> {
    /// A fault that a probe meets counts only if a probe met the first too.
    fn run(&mut self, script: &Script) -> Result<Trial, Error> {
        let done = self.remote.run(&Job::Replay(script.clone(), self.options), self.timeout)?;
        let cost_of_a_run = self.remote.subject.memory().isolation().cost_of_a_run();
        let overhead = if script.races() { RACE_COST } else { cost_of_a_run };
        let cost = done.calls + penalty(&done, self.timeout) + overhead;
        let same = done.fault.filter(|found| {
            is_same_bug(found, self.like, script)
                && (self.traits.in_probe || found.stage != Stage::Probe)
        });
        Ok(Trial { fails_at: same.map(|found| found.stage), cost })
    }

    /// The same, for a script that is to replace `best` within the leeway.
    fn run_in_place_of(&mut self, best: &Script, candidate: &Script) -> Result<Trial, Error> {
        if self.traits.leeway == Leeway::Any || !has_new_size(candidate, best) {
            return self.run(candidate);
        }
        if self.traits.leeway == Leeway::SameSizes || !have_one_outline(best, candidate) {
            return Ok(Trial { fails_at: None, cost: 0 });
        }
        let mut trial = self.run(candidate)?;
        for mut script in scripts_between(best, candidate) {
            if trial.fails_at.is_none() {
                break;
            }
            script.heap = self.remote.subject.contract().nearest(script.heap);
            let between = self.run(&script)?;
            trial.cost += between.cost;
            if between.fails_at.is_none() {
                trial.fails_at = None;
            }
        }
        Ok(trial)
    }
}

/// How the ladder ended, unless by an error.
enum Ending {
    Finished,
    /// The script did not fail on any rung.
    NotRepeated,
}

/// What decides how a fault is best shrunk.
struct Traits {
    races: bool,
    hangs: bool,
    /// Whether it may take a costly probe to show.
    needs_probes: bool,
    /// Whether every trial repeats its script until the subject's memory stops growing.
    repeats_trials: bool,
    /// Whether the harness's own requests met it.
    in_probe: bool,
    leeway: Leeway,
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
    smallest: Smallest,
    /// The steps that led there, where it pays to fall back on one.
    steps: Vec<Script>,
}

/// What the report says of how `first` became `last`.
fn remark(first: &Script, last: &Script, ending: &Result<Ending, Error>) -> Option<String> {
    let ops = counted(first.ops.len(), "operation");
    // Only a probe that is written out makes a trace longer.
    let probe =
        if last.ops.len() > first.ops.len() { " and the leak probe's requests" } else { "" };
    let origin = format!("Shrunk from {ops}{probe} on a heap of {} bytes", first.heap.size);
    Some(match ending {
        Ok(_) if first != last => format!("{origin}."),
        Err(error) if first != last => format!("{origin}, but not to the end: {error}."),
        Err(error) => format!("The trace is not shrunk: {error}."),
        Ok(Ending::Finished) => return None,
        Ok(Ending::NotRepeated) if first.races() => {
            "This race did not fail again, so the trace is not shrunk.".into()
        }
        Ok(Ending::NotRepeated) => {
            "This did not happen again in a new process, so the trace is not shrunk. The \
             allocator may keep state from one heap to the next."
                .into()
        }
    })
}

impl Harness {
    pub(super) fn minimize(&mut self, script: Script, fault: Box<Fault>) -> Finding {
        let allowance = Allowance::starting_now(self.shrink_time);
        let minimized = self.smallest(allowance, Failing { script, fault }, Leeway::Any);
        self.finding_of(allowance, minimized)
    }

    pub(super) fn finding_of(&mut self, allowance: Allowance, minimized: Minimized) -> Finding {
        let Failing { script, fault } = minimized.failing;
        let mut finding = self.examine_within(allowance, Trace::from_script(script), fault);
        finding.remarks.extend(minimized.remark);
        finding.is_shrunk = minimized.is_finished;
        finding
    }

    /// Whatever stops the shrinking, what it has proved is kept.
    pub(super) fn smallest(
        &mut self,
        allowance: Allowance,
        mut proven: Failing,
        leeway: Leeway,
    ) -> Minimized {
        let first = proven.script.clone();
        let ending = self.until(allowance.end_of(Part::Proving), |harness| {
            harness.remote()?.trusts_hangs |= proven.fault.kind == Kind::Hang;
            harness.climb_ladder(allowance, &mut proven, leeway)
        });
        Minimized {
            remark: remark(&first, &proven.script, &ending),
            is_finished: matches!(ending, Ok(Ending::Finished)),
            failing: proven,
        }
    }

    fn traits_of(&self, Failing { script, fault }: &Failing, leeway: Leeway) -> Traits {
        let in_probe = fault.stage == Stage::Probe;
        Traits {
            races: script.races(),
            hangs: fault.kind == Kind::Hang,
            needs_probes: in_probe
                || matches!(fault.evidence, Evidence::Dry { .. } | Evidence::Dropped { .. })
                || self.subject.contract().only_splits,
            repeats_trials: self.subject.memory().store().is_some(),
            in_probe,
            leeway,
        }
    }

    /// Replaces `proven` with each smaller script that stands up to a whole run.
    fn climb_ladder(
        &mut self,
        allowance: Allowance,
        proven: &mut Failing,
        leeway: Leeway,
    ) -> Result<Ending, Error> {
        let like = proven.fault.clone();
        if let Some(explicit) = self.with_probe_written_out(proven)? {
            *proven = explicit;
        }
        let traits = self.traits_of(proven, leeway);
        for rung in LADDER.iter().filter(|rung| (rung.applies)(&traits)) {
            if self.shrink_on_rung(allowance, rung, &traits, &like, proven)? {
                return Ok(Ending::Finished);
            }
        }
        Ok(Ending::NotRepeated)
    }

    /// Says whether the rung led to a script that cannot be made smaller.
    ///
    /// A long pass is stopped for a proof while there is still time, as it may have gone astray.
    fn shrink_on_rung(
        &mut self,
        allowance: Allowance,
        rung: &Rung,
        traits: &Traits,
        like: &Fault,
        proven: &mut Failing,
    ) -> Result<bool, Error> {
        let timeout = rung.patience.timeout(traits, self.timeout_for(&proven.script));
        let end = allowance.end_of(Part::Shrinking);
        for deadline in [end.with_a_third_to_spare(), end] {
            let pass = self.until(deadline, |harness| {
                harness.shrink_once(&proven.script, like, traits, rung.options, timeout)
            });
            let Shrunk { smallest, steps } = match pass {
                Ok(Some(shrunk)) => shrunk,
                Ok(None) => return Ok(false),
                Err(error) if error.is_out_of_time() => continue,
                Err(error) => return Err(error),
            };
            let Some(fault) = self.fault_of_shrunk(&smallest.script, like, rung.options)? else {
                self.fall_back(&steps, like, proven)?;
                return Ok(false);
            };
            *proven = Failing { script: smallest.script, fault };
            if !smallest.is_cut_short {
                return Ok(true);
            }
        }
        Err(Cause::OutOfTime.into())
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

    /// `None` if `script` itself does not fail under `options`.
    fn shrink_once(
        &mut self,
        script: &Script,
        like: &Fault,
        traits: &Traits,
        options: RunOptions,
        timeout: Duration,
    ) -> Result<Option<Shrunk>, Error> {
        let subject = self.subject.clone();
        let cost_of_a_run = subject.memory().isolation().cost_of_a_run();
        let remote = self.remote()?;
        remote.end_worker();
        let mut trials = Trials { remote, like, traits, options, timeout };
        let mut steps: Vec<Script> = Vec::new();
        let smallest = shrink(script, &subject, |best, candidate| {
            let trial = trials.run_in_place_of(best, candidate)?;
            // Only where runs are dear does it pay to save what a pass has done.
            if trial.fails_at.is_some() && cost_of_a_run > 0 && !candidate.races() {
                steps.push(candidate.clone());
            }
            Ok(trial)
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
    pub(super) fn fails_again(
        &mut self,
        script: &Script,
        like: &Fault,
        options: RunOptions,
    ) -> Result<Option<Box<Fault>>, Error> {
        self.remote()?.end_worker();
        Ok(self.run(script, options)?.fault.filter(|fault| is_same_bug(fault, like, script)))
    }

    /// Of the steps of a shrink that went astray, keeps a late one that truly has the bug.
    fn fall_back(
        &mut self,
        steps: &[Script],
        like: &Fault,
        proven: &mut Failing,
    ) -> Result<(), Error> {
        let mut standing = 0;
        let mut fallen = steps.len();
        while standing < fallen {
            let middle = standing.midpoint(fallen);
            match self.fails_again(&steps[middle], like, RunOptions::WHOLE)? {
                Some(fault) => {
                    *proven = Failing { script: steps[middle].clone(), fault };
                    standing = middle + 1;
                }
                None => fallen = middle,
            }
        }
        Ok(())
    }
}
