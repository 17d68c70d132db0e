//! Running cases under a proposal, and weakening it, until enough in a row have passed.

use heapfuzz_allocators::{Contract, Recovers};

use super::experiments::Experiments;
use super::proposal::Proposal;
use super::result::Unrecovered;
use crate::engine::{Harness, Outcome};
use crate::error::Error;
use crate::exec::{Fault, Signature};
use crate::model::{Broken, Kind, Limits, Script, Shape};
use crate::oracle::RunOptions;
use crate::search::BreakHeap;
use crate::subject::Subject;
use crate::worker::{Cases, Job, Output, Remote};

/// A counterexample that comes after this many cases have passed is a rare one.
const RARE_AFTER: u64 = 1500;
const MOST_COUNTEREXAMPLES: usize = 400;
/// A case takes about this much longer with the check for loss without bound.
const STEADY_COST: u64 = 6;

/// `subject` under another contract.
pub(super) fn under(subject: &Subject, contract: Contract) -> Subject {
    // SAFETY: a profile runs subjects only in workers.
    unsafe { subject.clone().with_contract(contract) }
}

pub(super) struct Trial<'a> {
    /// Its subject has the contract that the profile starts from.
    pub harness: &'a Harness,
    pub lab: Experiments,
    pub proposal: Proposal,
    pub seed: u64,
    pub outcome: Outcome,
    pub not_recovered: Option<Unrecovered>,
    /// The next usual case, and the next aimed one.
    pub next: [u64; 2],
    pub counterexamples: usize,
}

impl Trial<'_> {
    /// Goes on until `count` cases in a row pass. False if it has met a bug.
    pub fn passes(&mut self, count: u64, aimed: bool) -> Result<bool, Error> {
        let known: Vec<Signature> =
            self.harness.ignored.iter().copied().map(Signature::any).collect();
        let mut first = self.next[usize::from(aimed)];
        loop {
            let (contract, next) = (self.proposal.contract(), self.next[usize::from(aimed)]);
            let is_slow = !aimed && contract.recovers == Recovers::Steady;
            let mut remote = Remote::new(&under(&self.harness.subject, contract))?;
            let progress = remote.channel.progress.clone();
            progress.case.set(next);
            progress.case_limit.set(first + if is_slow { count / STEADY_COST } else { count });
            // Under full recovery even an ignored leak has something to say.
            let mut passed_over = known.clone();
            passed_over.retain(|known| match known.kind {
                Kind::Leak => contract.recovers == Recovers::Steady,
                kind => !matches!(kind, Kind::FalseOom | Kind::BrokenPolicy | Kind::Misaligned),
            });
            let cases = Cases { seed: self.seed, next, workers: 1, aimed };
            let done = remote.run(&Job::Fuzz(cases, passed_over), self.harness.timeout)?;
            self.outcome.runs += progress.runs.get();
            self.outcome.tally.ops += progress.ops.get();
            self.outcome.tally.counts.add(&progress.counts());
            let case = progress.case.get();
            self.next[usize::from(aimed)] = case;
            if matches!(done.output, Output::Unsettled) {
                // It is no counterexample, and a search will report it.
                self.next[usize::from(aimed)] += 1;
                continue;
            }
            let Some(fault) = done.fault else { return Ok(true) };
            let script = remote.channel.journal.script();
            match self.answer(&script, fault, case - first >= RARE_AFTER)? {
                None => first = case,
                Some(bug) if bug.is_among(&known) => self.next[usize::from(aimed)] += 1,
                Some(bug) => {
                    self.report(script, bug);
                    return Ok(false);
                }
            }
        }
    }

    /// Weakens the proposal so that it allows `fault`, or gives the bug that no contract allows.
    fn answer(
        &mut self,
        script: &Script,
        fault: Box<Fault>,
        is_rare: bool,
    ) -> Result<Option<Box<Fault>>, Error> {
        let (start, best) = (self.harness.subject.contract(), &mut self.proposal.best);
        if let Some(broken) = fault.broken {
            self.weaken(script.heap, broken, is_rare)?;
        } else if fault.kind == Kind::Misaligned && best.min_align > start.min_align {
            best.min_align /= 2;
        } else if fault.kind == Kind::Leak && best.recovers == Recovers::Full && best.frees {
            return self.answer_leak(script, fault);
        } else {
            return Ok(Some(fault));
        }
        Ok(None)
    }

    /// The heap has not recovered fully. That is by design, unless the loss has no bound.
    fn answer_leak(
        &mut self,
        script: &Script,
        fault: Box<Fault>,
    ) -> Result<Option<Box<Fault>>, Error> {
        let (subject, timeout) = (&self.harness.subject, self.harness.timeout);
        let steady = under(subject, subject.contract().with_recovers(Recovers::Steady));
        let job = Job::Replay(script.clone(), RunOptions::WHOLE);
        let bug = Remote::new(&steady)?.run(&job, timeout)?.fault;
        let is_suspect = subject.contract().recovers == Recovers::Full
            && !fault.unmerged
            && !self.harness.ignored.contains(&Kind::Leak);
        if is_suspect && (bug.is_some() || self.can_be_drained()?) {
            return Ok(Some(fault));
        }
        self.proposal.best.recovers = Recovers::Steady;
        self.not_recovered = Some(Unrecovered { message: fault.message, is_suspect });
        Ok(bug)
    }

    /// Whether `break_heap` loses nearly the whole heap, which no cache explains. Lost padding
    /// shows so, where one repeated workload soon stops losing any.
    fn can_be_drained(&self) -> Result<bool, Error> {
        let (subject, pattern) = (&self.harness.subject, BreakHeap::default());
        let heap = subject.contract().nearest(Shape { size: pattern.heap, offset: 0 });
        let job = Job::BreakHeap(Script { heap, ..Script::default() }, pattern);
        let fault = Remote::new(subject)?.run(&job, self.harness.timeout)?.fault;
        Ok(fault.is_some_and(|fault| !fault.unmerged && fault.lost > Some(heap.size / 8 * 7)))
    }

    fn weaken(&mut self, heap: Shape, broken: Broken, is_rare: bool) -> Result<(), Error> {
        self.counterexamples += 1;
        if let Broken::Capacity { size, used, unusual, .. } = broken {
            let large = self.proposal.best.nearest(Shape { size: self.proposal.large, ..heap });
            if self.counterexamples > MOST_COUNTEREXAMPLES {
                self.proposal.give_up_capacity();
                return Ok(());
            } else if used == 0 && unusual.is_none() && !self.lab.grants(large, size)? {
                // It is the size that is refused, however much room there is.
                let granted = self.lab.largest_size(large, size - 1)?;
                self.proposal.limit_size(granted);
                return Ok(());
            }
        }
        self.proposal.weaken(broken, heap.size, is_rare);
        Ok(())
    }

    /// A bug needs none of the proposed promises, so its trace replays without them.
    fn report(&mut self, script: Script, fault: Box<Fault>) {
        let start = *self.harness.subject.contract();
        let is_steady = self.proposal.best.recovers == Recovers::Steady;
        let contract = if is_steady { start.with_recovers(Recovers::Steady) } else { start };
        let subject = under(&self.harness.subject, contract);
        let mut harness = Harness::new(&subject).with_timeout(self.harness.timeout);
        self.outcome.findings.push(harness.minimize(script, fault));
    }
}
