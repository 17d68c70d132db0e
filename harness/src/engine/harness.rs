//! Running traces on one subject, safe from its crashes and hangs.

use std::time::Duration;

use super::Outcome;
use super::allowance::{Allowance, Part};
use crate::error::Error;
use crate::exec::Fault;
use crate::finding::{ContractLine, Finding, diagnose};
use crate::model::{Kind, Limits, Script, Shape, Trace};
use crate::oracle::{ListedCheck, RunOptions};
use crate::search::BreakHeap;
use crate::subject::Subject;
use crate::worker::{Deadline, Done, Job, Output, Remote};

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
    pub(super) shrink_time: Duration,
    pub(super) ignored: Vec<Kind>,
    /// Traces of the findings that the user accepts.
    pub(super) known: Vec<Trace>,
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
            shrink_time: Duration::from_secs(20),
            ignored: Vec::new(),
            known: Vec::new(),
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

    /// Sets the time for all work on one finding: 20 s by default. When it runs out, the finding
    /// holds the smallest trace that has been proved to fail, and its report says so.
    #[must_use]
    pub fn with_shrink_time(mut self, time: Duration) -> Self {
        self.shrink_time = time;
        self
    }

    /// Makes [`fuzz`](Self::fuzz) pass over findings of these kinds, to find what lies behind them.
    #[must_use]
    pub fn ignoring(mut self, kinds: &[Kind]) -> Self {
        self.ignored = kinds.to_vec();
        self
    }

    /// Makes [`fuzz`](Self::fuzz) pass over the bugs that these traces show, and no others.
    #[doc(hidden)]
    #[must_use]
    pub fn with_known(mut self, traces: Vec<Trace>) -> Self {
        self.known = traces;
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

    /// The checks that are on for the subject, and those that it could switch on.
    #[doc(hidden)]
    pub fn checks(&mut self) -> Result<Vec<ListedCheck>, Error> {
        let timeout = self.timeout;
        match self.remote()?.run(&Job::ListChecks, timeout)?.output {
            Output::Checks(listing) => Ok(listing.0),
            _ => Ok(Vec::new()),
        }
    }

    pub(super) fn remote(&mut self) -> Result<&mut Remote, Error> {
        match &mut self.remote {
            Some(remote) => Ok(remote),
            none => Ok(none.insert(Remote::new(&self.subject)?)),
        }
    }

    /// A harness with the same settings, for the subject with `lines` added to its contract.
    pub(super) fn beneath(&self, lines: &[ContractLine]) -> Self {
        let mut contract = *self.subject.contract();
        for line in lines {
            contract = line.applied_to(contract);
        }
        // SAFETY: such lines only ask less of the subject.
        let subject = unsafe { self.subject.clone().with_contract(contract) };
        Self::new(&subject).with_timeout(self.timeout).with_shrink_time(self.shrink_time)
    }

    pub(super) fn replace_subject(&mut self, subject: Subject) {
        self.subject = subject;
        self.remote = None;
    }

    pub(super) fn timeout_for(&self, script: &Script) -> Duration {
        let touchable = if self.subject.contract().addressable { script.total_bytes() } else { 0 };
        // The worker makes no calls while it decodes or copies a long script.
        self.timeout.saturating_mul(1 + (touchable >> 28) as u32 + (script.ops.len() >> 20) as u32)
    }

    pub(super) fn run(&mut self, script: &Script, options: RunOptions) -> Result<Done, Error> {
        let timeout = self.timeout_for(script);
        self.remote()?.run(&Job::Replay(script.clone(), options), timeout)
    }

    /// Runs a trace with every check. A finding is about the trace as it is.
    ///
    /// # Errors
    ///
    /// See [`Error`].
    pub fn replay(&mut self, trace: &Trace) -> Result<Outcome, Error> {
        let script = self.subject.fit(trace.script.clone());
        let outcome = self.confirmed(|harness| {
            let done = harness.run(&script, RunOptions::WHOLE);
            conclude(done, |fault| harness.examine(trace.with_script(script.clone()), fault))
        })?;
        Ok(Outcome { raced_on_one_core: script.races() && crate::sys::has_one_core(), ..outcome })
    }

    /// Runs a trace and, if that gives a finding, makes the trace as small as it can while it gives
    /// the same kind. Unless the [time](Self::with_shrink_time) runs out, the same trace always
    /// shrinks to the same result.
    ///
    /// # Errors
    ///
    /// See [`Error`].
    pub fn shrink(&mut self, trace: &Trace) -> Result<Outcome, Error> {
        let script = self.subject.fit(trace.script.clone());
        self.confirmed(|harness| {
            let done = harness.run(&script, RunOptions::WHOLE);
            conclude(done, |fault| harness.minimize(script.clone(), fault))
        })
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

    /// Does `work`, in which any job that is still running at `deadline` is an error.
    pub(super) fn until<T>(
        &mut self,
        deadline: Deadline,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let outer = std::mem::replace(&mut self.remote()?.deadline, deadline);
        let result = work(self);
        self.remote()?.deadline = outer;
        result
    }

    pub(super) fn examine(&mut self, trace: Trace, fault: Box<Fault>) -> Finding {
        self.examine_within(Allowance::starting_now(self.shrink_time), trace, fault)
    }

    /// Whatever stops the diagnosis, the finding stands.
    pub(super) fn examine_within(
        &mut self,
        allowance: Allowance,
        trace: Trace,
        fault: Box<Fault>,
    ) -> Finding {
        let timeout = self.timeout_for(&trace.script);
        let mut finding = Finding::new(&self.subject, trace, fault);
        let diagnosed = self.until(allowance.end_of(Part::Diagnosis), |harness| {
            diagnose(harness.remote()?, &mut finding, timeout)
        });
        let way_past = self.until(allowance.end_of(Part::WayPast), |harness| {
            harness.line_that_rules_out(&finding)
        });
        finding.way_past = way_past.clone().unwrap_or_default();
        if let Err(error) = diagnosed.and(way_past) {
            finding.remarks.push(format!("The report is incomplete: {error}."));
        }
        finding
    }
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
