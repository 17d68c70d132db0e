//! The smallest script so far, and what is left of the budget.

use heapfuzz_allocators::Contract;

use crate::error::Error;
use crate::exec::Stage;
use crate::memory::Memory;
use crate::model::{Limits, Script};

pub(super) const BUDGET: u64 = 60_000_000;
/// What sending a candidate to a worker costs, in calls.
const COST_PER_TRIAL: u64 = 1000;

/// The result of running a candidate.
pub(crate) struct Trial {
    /// Where it failed, if it has the same bug.
    pub fails_at: Option<Stage>,
    /// In calls into the subject.
    pub cost: u64,
}

pub(super) type Progressed = Result<bool, Error>;

pub(super) struct Shrinker<'a> {
    pub best: Script,
    pub contract: &'a Contract,
    pub memory: &'a dyn Memory,
    pub run: &'a mut dyn FnMut(&Script, &Script) -> Result<Trial, Error>,
    pub budget: u64,
    pub is_out_of_time: bool,
}

impl Shrinker<'_> {
    pub fn is_spent(&self) -> bool {
        self.budget == 0 || self.is_out_of_time
    }

    /// Keeps `candidate` if it has the same bug.
    pub fn attempt(&mut self, candidate: Script) -> Progressed {
        if self.is_spent() || !self.contract.allows_region(candidate.heap, 0) {
            return Ok(false);
        }
        let mut candidate = candidate.with_ops(candidate.ops.iter().copied());
        let trial = match (self.run)(&self.best, &candidate) {
            Err(error) if error.is_out_of_time() => {
                self.is_out_of_time = true;
                return Ok(false);
            }
            trial => trial?,
        };
        let handling = COST_PER_TRIAL
            + candidate.ops.len() as u64
            + self.memory.cost_of_a_trial(&candidate, self.contract);
        self.budget = self.budget.saturating_sub(trial.cost + handling);
        let Some(stage) = trial.fails_at else { return Ok(false) };
        if let Stage::Op(last) = stage {
            candidate.ops.truncate(last + 1);
        }
        self.best = candidate;
        Ok(true)
    }

    pub fn attempt_edit(&mut self, edit: impl FnOnce(&mut Script) -> Option<()>) -> Progressed {
        if self.is_spent() {
            return Ok(false);
        }
        let mut candidate = self.best.clone();
        match edit(&mut candidate) {
            Some(()) if candidate != self.best => self.attempt(candidate),
            _ => Ok(false),
        }
    }
}
