//! Making a failing script small, by changing its operations.
//!
//! Every step that is kept has fewer or plainer operations, or lower numbers, so shrinking ends.
//! Its budget is counted in calls and not in time, so the result is the same on every machine.

mod context;
mod numbers;
mod operations;
mod shrinker;

use crate::error::Error;
use crate::model::Script;
use crate::subject::Subject;
pub(crate) use shrinker::Trial;
use shrinker::{BUDGET, Shrinker};

/// The smallest script found that `run` says has the bug, or `None` if `script` itself has not.
pub(crate) fn shrink(
    script: &Script,
    subject: &Subject,
    mut run: impl FnMut(&Script) -> Result<Trial, Error>,
) -> Result<Option<Script>, Error> {
    let mut shrinker = Shrinker {
        best: script.clone(),
        contract: subject.contract(),
        memory: subject.memory(),
        run: &mut run,
        budget: BUDGET,
    };
    if !shrinker.attempt(script.clone())? {
        return Ok(None);
    }
    shrinker.drop_kinds()?;
    shrinker.cut_tail()?;
    shrinker.fail_on_purpose()?;
    shrinker.lower_quota()?;
    // The cheap passes go first, and again after any costlier one has opened a way.
    while (shrinker.simplify_all()?
        | shrinker.join_stretches()?
        | shrinker.lower_all()?
        | shrinker.drop_stretches()?)
        || shrinker.simplify_each()?
        || shrinker.lower_in_groups()?
        || shrinker.drop_and_compensate()?
        || shrinker.drop_and_level()?
    {}
    shrinker.renumber_threads()?;
    Ok(Some(shrinker.best))
}
