//! Making a failing script small, by changing its operations.
//!
//! Every step that is kept has fewer or plainer operations, or lower numbers, so shrinking ends.
//! Its budget is counted in calls and not in time, so the result repeats unless the caller's
//! time runs out first.

mod context;
mod numbers;
mod operations;
mod shrinker;
mod simplify;

use crate::error::{Cause, Error};
use crate::model::Script;
use crate::subject::Subject;
pub(crate) use shrinker::Trial;
use shrinker::{BUDGET, Progressed, Shrinker};

pub(crate) struct Smallest {
    pub script: Script,
    /// Whether the time ran out while there were still passes to try.
    pub is_cut_short: bool,
}

/// The smallest script found that `run` says has the bug, or `None` if `script` itself has not.
/// `run` gets the best script so far, and the candidate to run.
pub(crate) fn shrink(
    script: &Script,
    subject: &Subject,
    mut run: impl FnMut(&Script, &Script) -> Result<Trial, Error>,
) -> Result<Option<Smallest>, Error> {
    let mut shrinker = Shrinker {
        best: script.clone(),
        contract: subject.contract(),
        memory: subject.memory(),
        run: &mut run,
        budget: BUDGET,
        is_out_of_time: false,
    };
    if !shrinker.attempt(script.clone())? {
        return if shrinker.is_out_of_time { Err(Cause::OutOfTime.into()) } else { Ok(None) };
    }
    shrinker.drop_kinds()?;
    shrinker.cut_tail()?;
    shrinker.fail_on_purpose()?;
    shrinker.lower_quota()?;
    // The cheap passes go first, and again after any costlier one has opened a way.
    while shrinker.all_cheap_passes()? || shrinker.first_costly_pass_that_helps()? {}
    shrinker.renumber_threads()?;
    Ok(Some(Smallest { script: shrinker.best, is_cut_short: shrinker.is_out_of_time }))
}

impl Shrinker<'_> {
    fn all_cheap_passes(&mut self) -> Progressed {
        let mut progressed = self.simplify_all()?;
        progressed |= self.join_stretches()?;
        progressed |= self.lower_all()?;
        progressed |= self.drop_stretches()?;
        Ok(progressed)
    }

    fn first_costly_pass_that_helps(&mut self) -> Progressed {
        if self.is_spent() {
            return Ok(false);
        }
        Ok(self.simplify_each()?
            || self.lower_in_groups()?
            || self.drop_and_compensate()?
            || self.drop_and_level()?)
    }
}
