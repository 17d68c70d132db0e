//! The rules for causes that hold on any heap, logged or replayed.

use super::program::Census;

const FULL_PERCENT: u128 = 85;
/// A program leak below this fraction of the heap is not worth listing, unless it pins a gap.
const NOTABLE_DIVISOR: u64 = 100;
/// A batch is a part of the heap at least this large that is built up and then freed at once.
const BATCH_DIVISOR: u64 = 8;
/// A pile below this fraction of the heap is small beside a burst of so many times its bytes.
const SMALL_DIVISOR: u64 = 10;
const BURST_FACTOR: u64 = 4;

/// Whether so many bytes leave too little of `heap` for any allocator to be blamed.
pub(super) fn is_nearly_full(taken: u64, heap: u64) -> bool {
    u128::from(taken) * 100 > u128::from(heap) * FULL_PERCENT
}

pub(super) fn is_notable(leaked: usize, heap: u64) -> bool {
    leaked as u64 > heap / NOTABLE_DIVISOR
}

pub(super) struct Evidence<'a> {
    pub census: &'a Census,
    pub heap: u64,
    pub nearly_full: bool,
    pub lasts_without_leaks: bool,
    pub log_ends_here: bool,
}

/// A leak is the cause if the log lasts without it, except where that experiment proves nothing.
pub(super) fn leak_is_cause(evidence: &Evidence<'_>) -> bool {
    let &Evidence { census, heap, nearly_full, lasts_without_leaks, log_ends_here } = evidence;
    let leaked = census.leaked.bytes as u64;
    // The blocks are what is left of one batch: they came with it, and do harm only by their places.
    let left_of_batch = !nearly_full && census.released_since_leak > heap / BATCH_DIVISOR;
    // Any few bytes make a log last that stops in the middle of a burst.
    let stops_in_burst =
        log_ends_here && leaked < heap / SMALL_DIVISOR && census.burst / BURST_FACTOR > leaked;
    lasts_without_leaks && leaked > 0 && !left_of_batch && !stops_in_burst
}
