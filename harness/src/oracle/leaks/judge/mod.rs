//! The one judge of leaks. It is a pure function from a probe's figures to a verdict.

mod growth;
mod regions;
#[cfg(test)]
mod tests;

use super::Excuse;
use super::figures::{Dry, Figures};

pub(super) use growth::{MOST_GROWTH, is_beyond_usual, is_sustained, work_to_proof};
pub(super) use regions::{SUSTAINED_FALLS, falls};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Leak(Loss),
    /// Nothing is lost, or the loss has levelled off.
    Settled,
    Excused(Excuse),
    /// It takes more rounds to tell.
    NotSettled,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Loss {
    /// So many bytes cannot be had again.
    Bytes(usize),
    /// Every byte can be had, but not with its neighbours.
    Unmerged,
}

pub(crate) fn judge(figures: Figures<'_>) -> Verdict {
    match figures {
        Figures::Refill(refill) => regions::judge_refill(refill),
        Figures::FreedBlocks(blocks) => regions::judge_freed_blocks(blocks),
        Figures::Counts(counts) => regions::judge_counts(counts),
        Figures::Decline(decline) => regions::judge_decline(decline),
        Figures::Dry(dry) => regions::judge_dry(dry),
        Figures::LargerHeap { ran_dry: true } => Verdict::Leak(Loss::Bytes(0)),
        Figures::LargerHeap { ran_dry: false } => Verdict::Excused(Excuse::BoundedCache),
        Figures::Growth(growth) => growth::judge_growth(growth),
        Figures::Reclaim(reclaim) => growth::judge_reclaim(reclaim),
    }
}

impl Verdict {
    pub fn is_leak(self) -> bool {
        matches!(self, Self::Leak(_))
    }
}

impl Dry {
    /// Whether the judge takes it for a leak.
    #[must_use]
    pub fn is_leak(&self) -> bool {
        judge(Figures::Dry(self)).is_leak()
    }
}
