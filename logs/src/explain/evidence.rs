//! What is known of a heap at the request that failed, whether it was logged or replayed.

use super::report::Cause;

const FULL_PERCENT: u128 = 85;
/// A program leak below this fraction of the heap is not worth listing, unless it pins a gap.
const NOTABLE_DIVISOR: u64 = 100;
/// A program leak below this fraction of the heap is small.
const SMALL_DIVISOR: u64 = 10;
/// A batch is a part of the heap at least this large that is built up and then freed at once.
const BATCH_DIVISOR: u64 = 8;
/// A burst dwarfs a small leak if it has more than so many times its bytes.
const BURST_FACTOR: u64 = 4;

/// Whether so many bytes leave too little of `heap` for any allocator to be blamed.
pub(super) fn is_nearly_full(taken: u64, heap: u64) -> bool {
    u128::from(taken) * 100 > u128::from(heap) * FULL_PERCENT
}

pub(super) fn is_notable(leaked: u64, heap: u64) -> bool {
    leaked > heap / NOTABLE_DIVISOR
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// The log's own addresses. What the allocator has lost is inferred from the gaps.
    Log,
    /// An allocator that has replayed the log. What it has lost is measured.
    Replay,
}

/// The bytes that each cause answers for.
#[derive(Clone, Copy, Default)]
pub(super) struct Shares {
    /// Free, but in no gap that fits.
    pub scattered: u64,
    /// In the live blocks that do not pile up.
    pub working: u64,
    /// In those that do.
    pub leaked: u64,
    /// What the allocator was measured to have lost.
    pub lost: u64,
}

impl Shares {
    pub fn of(&self, cause: Cause) -> u64 {
        match cause {
            Cause::Fragmentation => self.scattered,
            Cause::HeapTooSmall => self.working,
            Cause::ProgramLeak => self.leaked,
            Cause::AllocatorLeak => self.lost,
            Cause::UnsupportedRequest | Cause::Fits => 0,
        }
    }
}

/// The blocks that pile up.
#[derive(Clone, Copy, Default)]
pub(super) struct Pile {
    /// As they were requested.
    pub bytes: u64,
    /// Whether the log lasts once they are taken out.
    pub log_lasts_without: bool,
    /// Whether one of them is in the way of the request.
    pub pins_a_gap: bool,
    /// The bytes of old blocks that were freed after the newest of them.
    pub released_since: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Evidence {
    pub source: Source,
    pub heap: u64,
    pub shares: Shares,
    pub pile: Pile,
    /// No heap could serve the request.
    pub is_unsupported: bool,
    pub lost_bytes_would_serve: bool,
    pub fresh_heap_would_serve: bool,
    pub nearly_full: bool,
    /// A replay went on to a peak that no packing would hold.
    pub later_peak_is_too_high: bool,
    /// A replay's blocks would not fit even without the pile, now or at their peak.
    pub working_set_is_too_large: bool,
    pub log_ends_here: bool,
    /// By how much the live bytes outside the pile have lately risen above their earlier peak.
    pub burst: u64,
}

impl Evidence {
    pub fn pile_is_small(&self) -> bool {
        self.pile.bytes < self.heap / SMALL_DIVISOR
    }

    /// The blocks came with one batch and are what is left of it, so they do harm only by their places.
    pub fn pile_is_left_of_batch(&self) -> bool {
        !self.nearly_full && self.pile.released_since > self.heap / BATCH_DIVISOR
    }

    /// Any few bytes make a log last that stops in the middle of a burst.
    pub fn log_stops_in_burst(&self) -> bool {
        self.log_ends_here && self.pile_is_small() && self.burst / BURST_FACTOR > self.pile.bytes
    }

    fn is_simply_full(&self) -> bool {
        self.nearly_full && self.shares.lost == 0
    }

    /// Whether moving the blocks together would be no cure.
    pub fn is_cramped(&self) -> bool {
        !self.fresh_heap_would_serve || self.later_peak_is_too_high || self.is_simply_full()
    }

    /// Whether `cause` could be the main one, if it answered for the most bytes.
    fn can_lead(&self, cause: Cause) -> bool {
        match cause {
            Cause::Fragmentation => self.fresh_heap_would_serve && !self.is_simply_full(),
            Cause::HeapTooSmall => self.is_cramped(),
            // With no replay, its size alone convicts a pile only in a heap that is nearly full.
            Cause::ProgramLeak if self.source == Source::Log && !self.nearly_full => false,
            Cause::ProgramLeak => self.shares.leaked > self.shares.working,
            Cause::AllocatorLeak => self.shares.lost > 0,
            Cause::UnsupportedRequest | Cause::Fits => false,
        }
    }

    /// The causes that have a share, largest first.
    pub fn by_share(&self) -> [Cause; 4] {
        // In the order that breaks ties.
        let mut causes =
            [Cause::Fragmentation, Cause::HeapTooSmall, Cause::ProgramLeak, Cause::AllocatorLeak];
        causes.sort_by_key(|&cause| std::cmp::Reverse(self.shares.of(cause)));
        causes
    }

    /// Whether `cause` answers for the most bytes, of those that could be the main one.
    pub fn weighs_most(&self, cause: Cause) -> bool {
        self.by_share().into_iter().find(|&other| self.can_lead(other)) == Some(cause)
    }
}
