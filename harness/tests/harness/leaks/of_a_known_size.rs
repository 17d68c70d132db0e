//! Heaps over a region. A leak is bytes that no sequence of requests gets back.

use heapfuzz::__internal::Excuse;
use heapfuzz::Kind;

use super::listed::*;
use super::{assert_caught, assert_excused, assert_settled};

/// The sound heap needs `excuse` for the trace, and the faulty one gives `kind` on it all the same.
#[track_caller]
fn assert_told_apart<const HABIT: u8>(lines: &str, kind: Kind, excuse: Excuse) {
    assert_excused(&listed::<HABIT, false>(), lines, excuse);
    assert_caught(&listed::<HABIT, true>(), lines, kind);
}

#[test]
fn next_fit_gives_other_pieces() {
    assert_told_apart::<NEXT_FIT>("heap 4096; alloc a 1001", Kind::Leak, Excuse::OtherPieces);
}

#[test]
fn a_small_extension_may_stay_unused() {
    let lines = "heap 1001; alloc a 1001; extend 8";
    assert_told_apart::<SKIPS_SMALL_EXTENSIONS>(lines, Kind::Leak, Excuse::SmallExtension);
}

#[test]
fn a_heap_may_grow_on_demand() {
    let lines = "heap 64K; alloc a 1001";
    assert_told_apart::<GROWS_ON_DEMAND>(lines, Kind::Leak, Excuse::GrowsOnDemand);
}

#[test]
fn a_count_may_start_with_the_first_use() {
    let lines = "heap 4096; alloc a 1001";
    assert_told_apart::<COUNTS_FROM_FIRST_USE>(lines, Kind::WrongStats, Excuse::LateCounts);
}

#[test]
fn a_bump_allocator_may_start_anew() {
    let lines = "heap 4096; alloc a 1001";
    assert_told_apart::<BUMPS_UNTIL_EMPTY>(lines, Kind::Leak, Excuse::StartsAnew);
}

#[test]
fn a_heap_that_never_merges_may_be_cut_up() {
    let lines = "heap 4096; alloc a 1001; alloc b 14000; free a; free b";
    assert_told_apart::<NEVER_MERGES>(lines, Kind::Leak, Excuse::CutUp);
}

#[test]
fn a_heap_with_no_room_to_spare_may_hold_some_back() {
    let lines = "heap 4096; alloc a 1001";
    assert_told_apart::<SMALL_WITH_A_QUARANTINE>(lines, Kind::Leak, Excuse::NoRoomToSpare);
}

#[test]
fn a_cache_may_be_larger_than_the_first_heap() {
    let lines = "heap 4096; alloc a 1001";
    assert_told_apart::<LARGE_QUARANTINE>(lines, Kind::Leak, Excuse::BoundedCache);
}

#[test]
fn a_quarantine_gives_a_block_back_and_a_dropped_one_is_a_leak() {
    let lines = "heap 64K; alloc a 100; alloc b 1001; alloc c 100";
    assert_settled(&listed::<GIVES_EVERY_BLOCK_BACK_LATE, false>(), lines);
    let finding = assert_caught(&listed::<GIVES_EVERY_BLOCK_BACK_LATE, true>(), lines, Kind::Leak);
    assert_eq!(finding.guilty_operation().as_deref(), Some("free b"), "{finding}");
}

#[test]
fn a_trace_is_repeated_as_it_is_written_though_its_own_heap_refuses_it() {
    assert_caught(&listed::<LARGE_QUARANTINE, true>(), "heap 8; alloc a 1001", Kind::Leak);
}
