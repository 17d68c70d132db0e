//! The runner without a worker around it, for measuring the checks alone.

use crate::error::Error;
use crate::exec::Stop;
use crate::model::{Kind, Trace};
use crate::oracle::Runner;
use crate::subject::Subject;
use crate::worker::Channel;

/// Runs the subject in this process, as a fuzz target does.
pub struct InProcess(Runner);

impl InProcess {
    /// Maps an arena.
    pub fn new(subject: &Subject) -> Result<Self, Error> {
        subject.check_contract()?;
        let mut runner = Runner::new(Channel::new()?.instance(subject)?)?;
        runner.effort.has_other_cases = true;
        Ok(Self(runner))
    }

    /// Replays with every check, taking the trace's shapes as they are.
    pub fn replay(&mut self, trace: &Trace) -> Result<Option<Kind>, Error> {
        match self.0.replay(&trace.script, 1) {
            Ok(()) => Ok(None),
            Err(Stop::Fault(fault)) => Ok(Some(fault.kind)),
            Err(Stop::Error(cause)) => Err(Error::other(cause)),
        }
    }
}
