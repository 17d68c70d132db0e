//! Running a finding again without the shortcuts that make a search fast.

use std::sync::Arc;

use super::allowance::{Allowance, Part};
use super::{Harness, Outcome};
use crate::error::Error;
use crate::finding::Finding;
use crate::memory::Memory;
use crate::model::Kind;
use crate::oracle::RunOptions;
use crate::subject::Subject;
use crate::worker::Deadline;

const NEEDS_ADDRESSES: &str = "It did not fail at the addresses that the kernel chose in one more \
    run. It needs addresses like those that heapfuzz chose, which the kernel may also give.";

pub(super) enum Confirmation {
    Stands,
    /// It failed only with a shortcut, which the harness no longer takes. The text says which.
    Withdrawn(String),
}

/// What a run without shortcuts shows.
enum Evidence {
    Fails,
    FailsAtOwnAddresses,
    /// This subject takes no shortcut, and passes.
    Passes(Box<Subject>, &'static str),
}

/// `subject` without its shortcuts, and the sentence that tells a user why.
pub(crate) fn without_shortcuts(subject: &Subject) -> Option<(Subject, String)> {
    let fallback = subject.memory().fallback()?;
    Some((subject.on(fallback.memory), withdrawal(fallback.shortcut)))
}

fn withdrawal(shortcut: &str) -> String {
    format!(
        "a case failed only because heapfuzz {shortcut}; that is no finding, and the cases after it \
         ran without that shortcut"
    )
}

impl Harness {
    /// If the run cannot be made, the finding stands, and says so.
    pub(super) fn confirm(&mut self, finding: &mut Finding) -> Confirmation {
        let deadline = Allowance::starting_now(self.shrink_time).end_of(Part::Confirming);
        match self.evidence_for(finding, deadline) {
            Ok(Evidence::Fails) => {}
            Ok(Evidence::FailsAtOwnAddresses) => finding.remarks.push(NEEDS_ADDRESSES.into()),
            Ok(Evidence::Passes(subject, shortcut)) => {
                self.replace_subject(*subject);
                return Confirmation::Withdrawn(withdrawal(shortcut));
            }
            Err(error) => {
                finding.remarks.push(format!("It was not confirmed in a new process: {error}."));
            }
        }
        Confirmation::Stands
    }

    /// Does `work` on one trace, and again if its finding is withdrawn.
    pub(super) fn confirmed(
        &mut self,
        work: impl Fn(&mut Self) -> Result<Outcome, Error>,
    ) -> Result<Outcome, Error> {
        self.remote()?.channel.status.unserved.set(0);
        let mut outcome = work(self)?;
        if let Some(finding) = outcome.findings.first_mut()
            && let Confirmation::Withdrawn(why) = self.confirm(finding)
        {
            outcome = work(self)?;
            outcome.withdrawn.push(why);
        }
        outcome.unserved = self.remote()?.channel.status.unserved.get();
        Ok(outcome)
    }

    fn evidence_for(&mut self, finding: &Finding, deadline: Deadline) -> Result<Evidence, Error> {
        let subject = self.subject.clone();
        // One run that passes says nothing about a race.
        if finding.trace().script.races() {
            return Ok(Evidence::Fails);
        }
        // A proof of growth runs in a new process, and needs the store's own count.
        if finding.kind() == Kind::Leak && subject.memory().store().is_some() {
            return Ok(Evidence::Fails);
        }
        let mut if_it_fails = Evidence::Fails;
        if let Some(memory) = subject.memory().at_system_addresses() {
            if self.fails_on(memory, finding, deadline)? {
                return Ok(Evidence::Fails);
            }
            if_it_fails = Evidence::FailsAtOwnAddresses;
        }
        let Some(fallback) = subject.memory().fallback() else { return Ok(if_it_fails) };
        if self.fails_on(fallback.memory.clone(), finding, deadline)? {
            return Ok(if_it_fails);
        }
        Ok(Evidence::Passes(Box::new(subject.on(fallback.memory)), fallback.shortcut))
    }

    /// Any fault counts, as one bug can end in several ways.
    fn fails_on(
        &mut self,
        memory: Arc<dyn Memory>,
        finding: &Finding,
        deadline: Deadline,
    ) -> Result<bool, Error> {
        let mut harness = Self::new(&self.subject.on(memory)).with_timeout(self.timeout);
        harness.remote()?.trusts_hangs = finding.kind() == Kind::Hang;
        let script = &finding.trace().script;
        let done = harness.until(deadline, |harness| harness.run(script, RunOptions::WHOLE))?;
        Ok(done.fault.is_some())
    }
}
