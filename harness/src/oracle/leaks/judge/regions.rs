//! Heaps of a known size. A leak is bytes that no sequence of requests gets back.

use super::{Loss, Verdict};
use crate::oracle::leaks::Excuse;
use crate::oracle::leaks::figures::{Counts, Decline, Dry, FreedBlock, Obtained, Refill};

/// See [`Excuse::SmallExtension`].
const SMALL_EXTENSION: usize = 64;
/// See [`Excuse::OtherPieces`].
const PIECES_CUT_BY_NEXT_FIT: usize = 2;
/// See [`Excuse::CutUp`].
const SLIVER_PER_PIECE: usize = 4;
const SHARE_OF_SLIVERS: usize = 256;

/// Two falls in a row show a rate that does not fall off.
pub(in crate::oracle::leaks) const SUSTAINED_FALLS: usize = 2;

/// The bytes at the ends of regions that a sound heap may have left unused.
fn unused_tails(refill: &Refill) -> usize {
    if refill.recovers_once_grown {
        return refill.tails.iter().sum();
    } else if refill.late_growths == 0 {
        return 0;
    }
    let small = refill.extensions.iter().filter(|&&by| by < SMALL_EXTENSION).count();
    refill.tails.iter().filter(|tail| (1..SMALL_EXTENSION).contains(tail)).take(small).sum()
}

pub(super) fn judge_refill(refill: &Refill) -> Verdict {
    let Refill { fresh, now, header, .. } = *refill;
    let unused = unused_tails(refill);
    let more_pieces = now.blocks.saturating_sub(fresh.blocks);
    if now.bytes + unused + more_pieces * header < fresh.bytes {
        return Verdict::Leak(Loss::Bytes(fresh.bytes - now.bytes));
    } else if refill.may_split {
        return Verdict::Settled;
    } else if refill.recovers_once_grown {
        return Verdict::Excused(Excuse::GrowsOnDemand);
    }
    // Which of several regions serves which request may differ, and so may the pieces.
    let may_have_any_pieces = refill.tails.len() > 1 || refill.late_growths > 0;
    let is_merged = now.largest + unused >= fresh.largest
        && (more_pieces <= PIECES_CUT_BY_NEXT_FIT || may_have_any_pieces);
    if is_merged {
        Verdict::Excused(if unused > 0 { Excuse::SmallExtension } else { Excuse::OtherPieces })
    } else if more_pieces == 0 && now.bytes < fresh.bytes {
        Verdict::Leak(Loss::Bytes(fresh.bytes - now.bytes))
    } else {
        Verdict::Leak(Loss::Unmerged)
    }
}

/// A block is gone only if there is room for one like it where nothing can be had. A shorter stretch
/// is the header of a later block.
pub(super) fn judge_freed_blocks(blocks: &[FreedBlock]) -> Verdict {
    let gone = blocks.iter().filter(|block| block.unreached >= block.stride);
    match gone.map(|block| block.stride).sum() {
        0 => Verdict::Settled,
        bytes => Verdict::Leak(Loss::Bytes(bytes)),
    }
}

/// All can be had again, so what is lost is lost only from the count.
pub(super) fn judge_counts(counts: &Counts) -> Verdict {
    let Counts { fresh, drained, fresh_reused, drained_reused, has_grown } = *counts;
    if drained == fresh {
        return Verdict::Settled;
    }
    let agrees_once_used = drained_reused == fresh_reused || has_grown && drained == fresh_reused;
    if drained_reused == fresh || agrees_once_used && fresh_reused > fresh / 2 {
        Verdict::Excused(Excuse::LateCounts)
    } else {
        Verdict::Leak(Loss::Bytes(fresh.abs_diff(drained)))
    }
}

/// How often in a row the capacity has fallen by no less than the time before. It is 0 once a fall
/// has been smaller.
pub(in crate::oracle::leaks) fn falls(decline: &Decline) -> Falls {
    // Cutting the heap up costs headers and a few slivers, and is no fall.
    let capacity =
        |left: Obtained| left.bytes + left.blocks * (decline.header + SLIVER_PER_PIECE / 2);
    let mut falls = Falls { count: 0, last: 1, capacity: 0 };
    for pair in decline.left.windows(2) {
        let fall = capacity(pair[0]).saturating_sub(capacity(pair[1]));
        if fall < falls.last {
            return Falls { count: 0, last: 0, capacity: capacity(pair[1]) };
        }
        falls = Falls { count: falls.count + 1, last: fall, capacity: capacity(pair[1]) };
    }
    falls
}

pub(in crate::oracle::leaks) struct Falls {
    pub count: usize,
    /// The last fall, and what was left after it.
    pub last: usize,
    pub capacity: usize,
}

pub(super) fn judge_decline(decline: &Decline) -> Verdict {
    let count = falls(decline).count;
    let has_levelled_off = count == 0 && decline.left.len() >= 2;
    if has_levelled_off || decline.is_budget_spent && count < SUSTAINED_FALLS {
        Verdict::Settled
    } else {
        Verdict::NotSettled
    }
}

pub(super) fn judge_dry(dry: &Dry) -> Verdict {
    let Dry { fresh, left, header, is_roomy } = *dry;
    let covered = left.bytes.saturating_add(left.blocks.saturating_mul(header + SLIVER_PER_PIECE));
    if covered >= fresh - fresh / SHARE_OF_SLIVERS {
        Verdict::Excused(Excuse::CutUp)
    } else if !is_roomy && covered >= fresh / 3 * 2 {
        Verdict::Excused(Excuse::NoRoomToSpare)
    } else {
        Verdict::Leak(Loss::Bytes(fresh.saturating_sub(left.bytes)))
    }
}
