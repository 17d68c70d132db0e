//! Making a failing script small, by changing its operations.
//!
//! Every step that is kept has fewer or plainer operations, or lower numbers, so shrinking ends. Its budget is
//! counted in calls and not in time, so the result is the same on every machine.

mod numbers;
mod operations;

use crate::run::Stage;
use crate::subject::Limits;
use crate::trace::Script;
use crate::{Contract, Error};

const BUDGET: u64 = 60_000_000;
/// What sending a candidate to a worker costs, in calls.
const COST_PER_TRIAL: u64 = 1000;

/// The result of running a candidate.
pub(crate) struct Trial {
    /// Where it failed, if it has the same bug.
    pub fails_at: Option<Stage>,
    /// In calls into the subject.
    pub cost: u64,
}

type Progressed = Result<bool, Error>;

struct Shrinker<'a> {
    best: Script,
    contract: &'a Contract,
    run: &'a mut dyn FnMut(&Script) -> Result<Trial, Error>,
    budget: u64,
}

impl Shrinker<'_> {
    fn is_spent(&self) -> bool {
        self.budget == 0
    }

    /// Keeps `candidate` if it has the same bug.
    fn attempt(&mut self, candidate: Script) -> Progressed {
        if self.is_spent() || !self.contract.allows_region(candidate.heap, 0) {
            return Ok(false);
        }
        let mut candidate = candidate.with_ops(candidate.ops.iter().copied());
        let trial = (self.run)(&candidate)?;
        let filling =
            if self.contract.addressable { candidate.heap.size.min(32 << 20) / 512 } else { 0 };
        let handling = COST_PER_TRIAL + (candidate.ops.len() + filling) as u64;
        self.budget = self.budget.saturating_sub(trial.cost + handling);
        let Some(stage) = trial.fails_at else { return Ok(false) };
        if let Stage::Op(last) = stage {
            candidate.ops.truncate(last + 1);
        }
        self.best = candidate;
        Ok(true)
    }

    fn attempt_edit(&mut self, edit: impl FnOnce(&mut Script) -> Option<()>) -> Progressed {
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

/// The smallest script found that `run` says has the bug, or `None` if `script` itself has not.
pub(crate) fn shrink(
    script: &Script,
    contract: &Contract,
    mut run: impl FnMut(&Script) -> Result<Trial, Error>,
) -> Result<Option<Script>, Error> {
    let mut shrinker = Shrinker { best: script.clone(), contract, run: &mut run, budget: BUDGET };
    if !shrinker.attempt(script.clone())? {
        return Ok(None);
    }
    shrinker.cut_tail()?;
    // The cheap passes go first, and again after any costlier one has opened a way.
    while (shrinker.simplify_all()? | shrinker.lower_all()? | shrinker.drop_stretches()?)
        || shrinker.simplify_each()?
        || shrinker.lower_in_groups()?
        || shrinker.drop_and_compensate()?
        || shrinker.drop_and_level()?
    {}
    Ok(Some(shrinker.best))
}
