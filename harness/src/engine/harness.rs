//! Running traces on one subject, safe from its crashes and hangs.

use std::time::Duration;

use super::Outcome;
use crate::error::Error;
use crate::exec::{Evidence, Fault, Stage};
use crate::finding::{Finding, diagnose};
use crate::model::{Kind, Limits, Script, Shape, Trace};
use crate::search::{BreakHeap, Trial, shrink};
use crate::subject::Subject;
use crate::text::counted;
use crate::worker::{Detail, Done, Job, Output, Remote, SHORT_TIMEOUT, SHORTEST_TIMEOUT};

/// What waiting out a hang, or replacing a worker, counts for in a shrink's budget of calls.
const HANG_COST: u64 = 40_000;
const RACE_COST: u64 = 200_000;
const RESTART_COST: u64 = 20_000;
/// How many trials a shrunk race gets to fail once more.
const RACE_TRIES: usize = 10;

/// Runs traces on one subject.
///
/// The subject runs only in forked worker processes, so a crash or an endless loop is a
/// [`Finding`] like any other, and subjects with global state do not meet across threads.
///
/// ```
/// use heapfuzz::{Harness, Subject, Trace};
///
/// let subject = Subject::of::<heapfuzz_allocators::HoleList>("hole-list");
/// let trace: Trace = "heapfuzz-trace 1\nheap 64\nalloc a 56\n".parse()?;
/// let outcome = Harness::new(&subject).replay(&trace)?;
/// assert!(outcome.findings().is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Harness {
    pub(super) subject: Subject,
    pub(super) timeout: Duration,
    pub(super) ignored: Vec<Kind>,
    pub(super) follows_coverage: bool,
    /// The cases of earlier campaigns, if those of the next are wanted too.
    pub(super) corpus: Option<Vec<Trace>>,
    remote: Option<Remote>,
}

impl Harness {
    /// Starts no process yet.
    #[must_use]
    pub fn new(subject: &Subject) -> Self {
        Self {
            subject: subject.clone(),
            timeout: Duration::from_secs(1),
            ignored: Vec::new(),
            follows_coverage: true,
            corpus: None,
            remote: None,
        }
    }

    /// Sets the processor time after which one call into the allocator is a `hang`: 1 s by
    /// default, and as much again for each 256 MiB of heap and each million operations.
    /// A blocked call gets five times as long.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Makes [`fuzz`](Self::fuzz) pass over findings of these kinds, to find what lies behind them.
    #[must_use]
    pub fn ignoring(mut self, kinds: &[Kind]) -> Self {
        self.ignored = kinds.to_vec();
        self
    }

    /// Makes [`fuzz`](Self::fuzz) run only generated cases, even if the subject reports coverage.
    #[must_use]
    pub fn without_coverage(mut self) -> Self {
        self.follows_coverage = false;
        self
    }

    /// If the subject reports coverage, [`fuzz`](Self::fuzz) starts from `traces`, and its outcome
    /// holds the cases to start from next time.
    #[doc(hidden)]
    #[must_use]
    pub fn with_corpus(mut self, traces: Vec<Trace>) -> Self {
        self.corpus = Some(traces);
        self
    }

    /// The checks by name, each with what would switch it on if it is off. What cannot be switched
    /// on in the subject's language is left out.
    #[doc(hidden)]
    pub fn checks(&mut self) -> Result<Vec<(String, Option<String>)>, Error> {
        let timeout = self.timeout;
        let Output::Checks(mut listing) = self.remote()?.run(&Job::ListChecks, timeout)?.output
        else {
            return Ok(Vec::new());
        };
        listing.0.retain(|(_, switch)| switch.as_deref() != Some(""));
        Ok(listing.0)
    }

    fn remote(&mut self) -> Result<&mut Remote, Error> {
        match &mut self.remote {
            Some(remote) => Ok(remote),
            none => Ok(none.insert(Remote::new(&self.subject)?)),
        }
    }

    fn timeout_for(&self, script: &Script) -> Duration {
        let grown: usize =
            script.ops.iter().filter(|op| op.grows_heap()).filter_map(|op| op.size()).sum();
        let touchable =
            if self.subject.contract().addressable { script.heap.size + grown } else { 0 };
        // The worker makes no calls while it decodes or copies a long script.
        self.timeout.saturating_mul(1 + (touchable >> 28) as u32 + (script.ops.len() >> 20) as u32)
    }

    fn run(&mut self, script: &Script, detail: Detail) -> Result<Done, Error> {
        let timeout = self.timeout_for(script);
        self.remote()?.run(&Job::Replay(script.clone(), detail), timeout)
    }

    /// Runs a trace with every check. A finding is about the trace as it is.
    ///
    /// # Errors
    ///
    /// See [`Error`].
    pub fn replay(&mut self, trace: &Trace) -> Result<Outcome, Error> {
        let script = trace.script.clone().fitted(self.subject.contract());
        let done = self.run(&script, Detail::Figures);
        conclude(done, |fault| self.examine(trace.with_script(script), fault))
    }

    /// Runs a trace and, if that gives a finding, makes the trace as small as it can while it gives
    /// the same kind. The same trace always shrinks to the same result.
    ///
    /// # Errors
    ///
    /// See [`Error`].
    pub fn shrink(&mut self, trace: &Trace) -> Result<Outcome, Error> {
        let script = trace.script.clone().fitted(self.subject.contract());
        let done = self.run(&script, Detail::Figures);
        conclude(done, |fault| self.minimize(script, fault))
    }

    /// Runs the `break_heap` pattern on a fresh heap. A finding holds the whole trace that it ran.
    ///
    /// # Errors
    ///
    /// See [`Error`].
    pub fn break_heap(&mut self, pattern: &BreakHeap) -> Result<Outcome, Error> {
        let heap = self.subject.contract().nearest(Shape { size: pattern.heap, offset: 0 });
        let script = Script { heap, ..Script::default() };
        let (timeout, remote) = (self.timeout_for(&script), self.remote()?);
        let channel = remote.channel.clone();
        let done = remote.run(&Job::BreakHeap(script, *pattern), timeout);
        let outcome = conclude(done, |fault| {
            self.examine(Trace::from_script(channel.journal.script()), fault)
        })?;
        Ok(Outcome { is_campaign: true, ..outcome })
    }

    /// Whatever stops the diagnosis, the finding stands.
    fn examine(&mut self, trace: Trace, fault: Box<Fault>) -> Finding {
        let timeout = self.timeout_for(&trace.script);
        let mut finding = Finding::new(&self.subject, trace, fault);
        if let Err(error) = self.remote().and_then(|remote| diagnose(remote, &mut finding, timeout))
        {
            finding.remarks.push(format!("The report is incomplete: {error}."));
        }
        finding
    }

    pub(super) fn minimize(&mut self, script: Script, fault: Box<Fault>) -> Finding {
        if let Ok(remote) = self.remote() {
            remote.trusts_hangs |= fault.kind == Kind::Hang;
        }
        let (remark, script, fault) = match self.smallest(&script, &fault) {
            Ok(Some((smallest, _))) if smallest == script => (None, script, fault),
            Ok(Some((smallest, fault))) => {
                let (ops, heap) = (counted(script.ops.len(), "operation"), script.heap.size);
                (Some(format!("Shrunk from {ops} on a heap of {heap} bytes.")), smallest, fault)
            }
            Ok(None) if script.races() => (
                Some("This race did not fail again, so the trace is not shrunk.".into()),
                script,
                fault,
            ),
            Ok(None) => {
                let remark = "This did not happen again in a new process, so the trace is not \
                              shrunk. The allocator may keep state from one heap to the next.";
                (Some(remark.into()), script, fault)
            }
            Err(error) => (Some(format!("The trace is not shrunk: {error}.")), script, fault),
        };
        let mut finding = self.examine(Trace::from_script(script), fault);
        finding.remarks.extend(remark);
        finding
    }

    /// The fault of `script` in a new process, if it is the same bug as `like`.
    fn confirm(
        &mut self,
        script: &Script,
        like: &Fault,
        detail: Detail,
    ) -> Result<Option<Box<Fault>>, Error> {
        self.remote()?.end_worker();
        Ok(self.run(script, detail)?.fault.filter(|fault| is_same_bug(fault, like, script)))
    }

    /// Of the steps of a shrink that went astray, a late one that truly has the bug.
    fn last_that_stands(
        &mut self,
        mut steps: Vec<Script>,
        fault: &Fault,
    ) -> Result<Option<Script>, Error> {
        let (mut standing, mut fallen) = (0, steps.len());
        while standing < fallen {
            let middle = standing.midpoint(fallen);
            match self.confirm(&steps[middle], fault, Detail::Figures)? {
                Some(_) => standing = middle + 1,
                None => fallen = middle,
            }
        }
        steps.truncate(standing);
        Ok(steps.pop())
    }

    fn smallest(
        &mut self,
        script: &Script,
        fault: &Fault,
    ) -> Result<Option<(Script, Box<Fault>)>, Error> {
        let (mut script, mut stage) = (script.clone(), fault.stage);
        // Where the harness's own requests met the fault, they become the trace.
        if stage == Stage::Probe
            && !script.races()
            && self.confirm(&script, fault, Detail::Calls)?.is_some()
        {
            let calls = self.remote()?.channel.journal.script();
            let calls = calls.with_ops(calls.ops.iter().copied());
            if let Some(explicit) = self.confirm(&calls, fault, Detail::Signature)? {
                (script, stage) = (calls, explicit.stage);
            }
        }
        let timeout = self.timeout_for(&script);
        let short = if fault.kind == Kind::Hang && script.races() {
            // Its threads spin while they wait for each other.
            &[SHORT_TIMEOUT]
        } else if fault.kind == Kind::Hang {
            &[SHORTEST_TIMEOUT, SHORT_TIMEOUT][..]
        } else {
            &[10 * SHORT_TIMEOUT]
        };
        let is_steady = stage == Stage::Probe
            || matches!(fault.evidence, Evidence::Dry { .. })
            || self.subject.contract().only_splits;
        let quick = if is_steady { Detail::SteadySignature } else { Detail::Signature };
        // With a backing store, rounds are most of a trial's cost, and few of them show most leaks.
        let cheaper = [(Detail::NoRounds, script.races()), (Detail::Signature, is_steady)];
        let has_backing = self.subject.contract().has_backing;
        let cheaper = cheaper.into_iter().filter(|&(_, may_do)| has_backing && may_do);
        // In a quick trial, a slow call can pass for a hang and a large cache for a leak. If the result
        // does not stand up, the shrinking is done again with care.
        for (timeout, detail) in cheaper
            .map(|(detail, _)| (short[short.len() - 1].min(timeout), detail))
            .chain(short.iter().map(|&short| (short.min(timeout), quick)))
            .chain([(timeout, Detail::Figures)])
        {
            let (contract, remote) = (*self.subject.contract(), self.remote()?);
            remote.end_worker();
            let mut accepted: Vec<Script> = Vec::new();
            let smallest = shrink(&script, &contract, |candidate| {
                let done = remote.run(&Job::Replay(candidate.clone(), detail), timeout)?;
                let penalty = match &done.fault {
                    Some(fault) if fault.kind == Kind::Hang => {
                        HANG_COST * (timeout.div_duration_f32(SHORTEST_TIMEOUT) as u64).max(1)
                    }
                    Some(fault) if fault.is_destructive() => RESTART_COST,
                    _ => 0,
                };
                let overhead = match (candidate.races(), contract.has_backing) {
                    (true, _) => RACE_COST,
                    (false, has_backing) => RESTART_COST * u64::from(has_backing),
                };
                let same = done.fault.filter(|found| {
                    is_same_bug(found, fault, candidate)
                        && (found.stage != Stage::Probe || stage == Stage::Probe)
                });
                if same.is_some() && contract.has_backing && !candidate.races() {
                    accepted.push(candidate.clone());
                }
                Ok(Trial {
                    fails_at: same.map(|found| found.stage),
                    cost: done.calls + penalty + overhead,
                })
            })?;
            let Some(smallest) = smallest else { continue };
            // The report should show the race go wrong in the trace itself, and not in later rounds.
            let is_race = detail == Detail::NoRounds && smallest.races();
            let tries = std::iter::repeat_n(detail, if is_race { RACE_TRIES } else { 0 });
            for detail in tries.chain([Detail::Figures]) {
                if let Some(fault) = self.confirm(&smallest, fault, detail)? {
                    return Ok(Some((smallest, fault)));
                }
            }
            script = self.last_that_stands(accepted, fault)?.unwrap_or(script);
        }
        Ok(None)
    }
}

/// One race can end in many ways.
fn is_same_bug(found: &Fault, like: &Fault, script: &Script) -> bool {
    found.signature() == like.signature() || script.races()
}

fn conclude(
    done: Result<Done, Error>,
    finding: impl FnOnce(Box<Fault>) -> Finding,
) -> Result<Outcome, Error> {
    let Done { fault, tally, .. } = match done {
        Err(error) if error.is_interrupted() => {
            return Ok(Outcome { interrupted: true, ..Outcome::default() });
        }
        done => done?,
    };
    let findings = fault.map(finding).into_iter().collect();
    Ok(Outcome {
        findings,
        runs: 1,
        tally,
        interrupted: crate::sys::interrupted(),
        ..Outcome::default()
    })
}
