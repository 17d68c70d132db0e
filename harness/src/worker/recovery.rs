//! How a static heap recovers, where its contract does not say.

use std::time::Duration;

use heapfuzz_allocators::Recovers;

use super::{Job, Remote};
use crate::error::Error;
use crate::model::{Align, Kind, Limits, Op, Script, Shape};
use crate::oracle::RunOptions;
use crate::subject::Subject;

const TRIAL_TIME: Duration = Duration::from_secs(1);

/// How a few plain blocks come back.
#[derive(PartialEq)]
enum Comeback {
    AsNew,
    /// Every byte can be had, but not with its neighbours.
    Unmerged,
    /// There is a leak under the subject's contract.
    Short,
}

fn comeback(subject: &Subject) -> Result<Comeback, Error> {
    let mut remote = Remote::new(subject)?;
    let heap = subject.contract().nearest(Shape::default());
    for order in [[0, 1, 2], [2, 1, 0], [0, 2, 1]] {
        let mut ops: Vec<Op> = (0..3).map(|block| Op::alloc(block, 64, Align::ONE)).collect();
        ops.extend(order.map(|block| Op::Free { block }));
        let job = Job::Replay(Script { heap, ops, nearest: false }, RunOptions::WHOLE);
        if let Some(fault) = remote.run(&job, TRIAL_TIME)?.fault
            && fault.kind == Kind::Leak
        {
            return Ok(if fault.unmerged { Comeback::Unmerged } else { Comeback::Short });
        }
    }
    Ok(Comeback::AsNew)
}

/// A static heap that keeps even a few plain blocks apart from their neighbours does so by design.
/// It must still give them back, and one that does not keeps its contract, and fails under it.
pub fn settle_recovery(subject: Subject) -> Result<Subject, Error> {
    let mut steady = subject.clone();
    steady.contract.recovers = Recovers::Steady;
    let habit = match comeback(&subject)? {
        Comeback::AsNew => return Ok(subject),
        Comeback::Unmerged => {
            steady.contract.only_splits = true;
            "it does not merge free neighbours, which is no finding unless the contract says \
             recovers=full"
        }
        Comeback::Short => {
            steady.contract.only_caches = true;
            if comeback(&steady)? != Comeback::AsNew {
                return Ok(subject);
            }
            "it keeps freed blocks apart and hands them out again later, so it is tested as \
             recovers=steady only_caches=yes unless the contract says recovers=full"
        }
    };
    steady.remarks.push(habit.into());
    Ok(steady)
}
