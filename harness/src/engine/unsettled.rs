//! Cases that were still losing memory when their share of the search ran out.
//!
//! Each is proved after the search. One that cannot be makes the verdict `untested`.

use std::time::Instant;

use super::minimize::{FailedCase, Failing};
use super::{Campaign, Harness};
use crate::error::Error;
use crate::exec::Fault;
use crate::model::{Script, Trace};
use crate::oracle::RunOptions;
use crate::worker::Deadline;

/// One open case decides the verdict. After so many, it is not likely that the next gives a proof.
const MOST_OPEN_PROOFS: usize = 3;

pub(super) struct UnsettledCase {
    pub number: u64,
    pub script: Script,
}

/// What has become of the unsettled cases.
#[derive(Default)]
pub(super) struct Proofs {
    pub failed: Option<FailedCase>,
    /// The shortest first.
    pub open: Vec<Trace>,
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

    /// Goes on up to the first of `cases` that fails. If the campaign has a time, the proofs get
    /// half of that for work on a finding.
    pub(super) fn prove_unsettled(
        &mut self,
        mut cases: Vec<UnsettledCase>,
        campaign: &Campaign,
    ) -> Result<Proofs, Error> {
        let deadline = match campaign.time {
            Some(_) => Deadline::after(Instant::now(), self.shrink_time / 2),
            None => Deadline::Never,
        };
        cases.sort_by_key(|case| (case.script.ops.len(), case.number));
        let mut proofs = Proofs::default();
        for UnsettledCase { number, script } in cases {
            let is_worth_trying = proofs.open.len() < MOST_OPEN_PROOFS;
            let proof = if is_worth_trying { self.prove(&script, deadline)? } else { Proof::Open };
            match proof {
                Proof::Settled => {}
                Proof::Open => {
                    proofs
                        .open
                        .push(Trace::from_script(script).labelled(self.subject.name(), None));
                }
                Proof::Failed(fault) => {
                    proofs.failed = Some(FailedCase { number, failing: Failing { script, fault } });
                    break;
                }
            }
        }
        Ok(proofs)
    }
}
