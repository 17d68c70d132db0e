//! How a static heap recovers, where its contract does not say.

use std::time::Duration;

use heapfuzz_allocators::Recovers;

use super::{Job, Remote};
use crate::error::Error;
use crate::model::{Align, Kind, Limits, Op, Script, Shape};
use crate::oracle::RunOptions;
use crate::subject::Subject;

const TRIAL_TIME: Duration = Duration::from_secs(1);

/// How a few blocks come back under `subject`'s contract: whether all is well, and if not, whether
/// neighbours only fail to merge.
fn plain_leak(subject: &Subject) -> Result<Option<bool>, Error> {
    let (mut remote, heap) = (Remote::new(subject)?, subject.contract().nearest(Shape::default()));
    for order in [[0, 1, 2], [2, 1, 0], [0, 2, 1]] {
        let ops = (0..3)
            .map(|block| Op::alloc(block, 64, Align::ONE))
            .chain(order.map(|block| Op::Free { block }));
        let job =
            Job::Replay(Script { heap, ops: ops.collect(), nearest: false }, RunOptions::WHOLE);
        if let Some(fault) =
            remote.run(&job, TRIAL_TIME)?.fault.filter(|fault| fault.kind == Kind::Leak)
        {
            return Ok(Some(fault.unmerged));
        }
    }
    Ok(None)
}

/// A static heap that does not recover even from a few plain blocks does so by design, unless it
/// loses bytes without bound.
pub fn settle_recovery(mut subject: Subject) -> Result<Subject, Error> {
    let Some(only_splits) = plain_leak(&subject)? else { return Ok(subject) };
    let mut steady = subject.clone();
    (steady.contract.recovers, steady.contract.only_splits) = (Recovers::Steady, only_splits);
    if only_splits || plain_leak(&steady)?.is_none() {
        let habit = if only_splits {
            "does not merge free neighbours"
        } else {
            "keeps some freed blocks to itself"
        };
        subject = steady;
        subject.remarks.push(format!(
            "it {habit}, which is no finding unless the contract says recovers=full"
        ));
    }
    Ok(subject)
}
