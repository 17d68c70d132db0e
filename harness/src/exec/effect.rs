//! What became of an operation.

use crate::model::Skip;
use crate::wire::wire;

/// What became of one operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// The subject did it.
    Done,
    /// The subject would not.
    Refused,
    /// It waits for the end of a race.
    Queued,
    /// Its block's allocation was refused or skipped.
    NoBlock,
    /// It is outside the contract.
    Skipped(Skip),
}

wire!(
    enum Effect {
        Done,
        Refused,
        Queued,
        NoBlock,
        Skipped(skip),
    }
);
