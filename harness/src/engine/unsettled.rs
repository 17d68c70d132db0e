//! Cases that were still losing memory when their share of the search ran out.
//!
//! Each is proved after the search. One that cannot be makes the verdict `untested`.

use std::time::Instant;

use super::{Campaign, Harness, Outcome, Progress};
use crate::error::Error;
use crate::exec::Fault;
use crate::finding::Finding;
use crate::model::{Script, Trace};
use crate::oracle::RunOptions;
use crate::worker::Deadline;

pub(super) struct UnsettledCase {
    pub number: u64,
    pub script: Script,
}

enum Proof {
    Settled,
    Open,
    Failed(Box<Fault>),
}

impl Harness {
    /// Gives `script` the whole budget of a replay.
    fn prove(&mut self, script: &Script, deadline: Deadline) -> Result<Proof, Error> {
        let done = match self.until(deadline, |harness| harness.run(script, RunOptions::WHOLE)) {
            Err(error) if error.is_out_of_time() || error.is_interrupted() => {
                return Ok(Proof::Open);
            }
            done => done?,
        };
        Ok(match done.fault {
            Some(fault) => Proof::Failed(fault),
            None if done.tally.is_unsettled => Proof::Open,
            None => Proof::Settled,
        })
    }

    /// Shrinks a finding whose proof has been going on since `started`.
    fn minimize_proved(&mut self, script: Script, fault: Box<Fault>, started: Instant) -> Finding {
        let whole = self.shrink_time;
        self.shrink_time = whole.saturating_sub(started.elapsed()).max(whole / 2);
        let finding = self.minimize(script, fault);
        self.shrink_time = whole;
        finding
    }

    /// Adds to `outcome` the first of `cases` that fails, or else those that stay open. If the
    /// campaign has a time, the proofs get half of that for work on a finding.
    pub(super) fn prove_unsettled(
        &mut self,
        mut cases: Vec<UnsettledCase>,
        campaign: &Campaign,
        outcome: &mut Outcome,
        observe: &mut dyn FnMut(Progress<'_>),
    ) -> Result<(), Error> {
        let started = Instant::now();
        let deadline = match campaign.time {
            Some(_) => Deadline::after(started, self.shrink_time / 2),
            None => Deadline::Never,
        };
        cases.sort_by_key(|case| (case.script.ops.len(), case.number));
        for UnsettledCase { number, script } in cases {
            match self.prove(&script, deadline)? {
                Proof::Settled => {}
                Proof::Open => {
                    let trace = Trace::from_script(script).labelled(self.subject.name(), None);
                    outcome.unsettled.push(trace);
                }
                Proof::Failed(fault) => {
                    observe(Progress::Shrinking(fault.kind));
                    let mut finding = self.minimize_proved(script, fault, started);
                    let seed = campaign.seed;
                    finding.remarks.insert(0, format!("Found by seed {seed} in case {number}."));
                    observe(Progress::Found(&finding));
                    outcome.findings.push(finding);
                    break;
                }
            }
        }
        Ok(())
    }
}
