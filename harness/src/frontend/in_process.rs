//! The runner without a worker around it, for measuring the checks alone.

use crate::error::Error;
use crate::exec::Stop;
use crate::memory::Isolation;
use crate::model::{Kind, Trace};
use crate::oracle::{RaceRuns, RunOptions, Runner};
use crate::subject::Subject;
use crate::worker::Channel;

const ONE_CASE: RunOptions = RunOptions { race_runs: RaceRuns::Once, ..RunOptions::CASE };

/// Runs the subject in this process, as a fuzz target does.
pub struct InProcess(Runner);

impl InProcess {
    /// Maps an arena.
    pub fn new(subject: &Subject) -> Result<Self, Error> {
        subject.check_contract()?;
        Ok(Self(Runner::new(Channel::new()?.instance(subject)?, Isolation::InProcess)?))
    }

    /// Replays as a search runs one case, taking the trace's shapes as they are.
    pub fn replay(&mut self, trace: &Trace) -> Result<Option<Kind>, Error> {
        match self.0.replay(&trace.script, ONE_CASE) {
            Ok(()) => Ok(None),
            Err(Stop::Fault(fault)) => Ok(Some(fault.kind)),
            Err(Stop::Error(error)) => Err(error),
        }
    }
}
