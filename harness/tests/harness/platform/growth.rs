//! Subjects that get their own memory. A leak is growth that does not level off.

use std::time::Duration;

use heapfuzz::__internal::Excuse;
use heapfuzz::{Campaign, Harness, Kind};

use super::growing::*;
use crate::leaks::{assert_caught, assert_excused, assert_settled, replay};

const ONE_BLOCK: &str = "heap 4M; alloc a 256K";

#[test]
fn memory_may_be_given_back_only_under_pressure() {
    assert_excused(&growing::<FREES_WHEN_REFUSED, false>(), ONE_BLOCK, Excuse::GivenBack);
    assert_caught(&growing::<FREES_WHEN_REFUSED, true>(), ONE_BLOCK, Kind::Leak);
}

#[test]
fn aligned_blocks_may_leave_gaps_that_serve_others() {
    let lines = "heap 4M; alloc a 256K align 128K";
    assert_excused(&growing::<SPLITS_ALIGNED_BLOCKS, false>(), lines, Excuse::AlignedGaps);
    assert_caught(&growing::<SPLITS_ALIGNED_BLOCKS, true>(), lines, Kind::Leak);
}

#[test]
fn giving_up_is_allowed_and_hides_no_leak() {
    let refused = "heap 4M; fail; alloc a 256K";
    assert_excused(&growing::<ABORTS_WHEN_REFUSED, false>(), refused, Excuse::GaveUp);
    assert_caught(&growing::<ABORTS_WHEN_REFUSED, true>(), ONE_BLOCK, Kind::Leak);
}

#[test]
fn a_quarantine_levels_off_however_large_its_blocks() {
    assert_settled(&growing::<QUARANTINES, false>(), ONE_BLOCK);
    assert_caught(&growing::<QUARANTINES, true>(), ONE_BLOCK, Kind::Leak);
}

#[test]
fn reserved_addresses_are_a_leak_only_if_they_keep_growing() {
    assert_settled(&growing::<RESERVES_ADDRESSES, false>(), ONE_BLOCK);
    assert_caught(&growing::<RESERVES_ADDRESSES, true>(), ONE_BLOCK, Kind::Leak);
}

#[test]
fn a_few_large_steps_are_no_leak() {
    let lines = "heap 20M; alloc a 1";
    assert_settled(&growing::<DOUBLES_A_TABLE, false>(), lines);
    assert_caught(&growing::<DOUBLES_A_TABLE, true>(), lines, Kind::Leak);
}

#[test]
fn a_refusal_after_a_failure_counts_only_if_the_request_is_granted_without_it() {
    let lines = "heap 4M; fail; alloc a 33; alloc b 33";
    assert_settled(&growing::<REFUSES_ODD_SIZES, false>(), lines);
    assert_caught(&growing::<REFUSES_ODD_SIZES, true>(), lines, Kind::FalseOom);
}

#[cfg(target_env = "gnu")]
#[test]
fn what_glibc_holds_free_is_not_the_subjects() {
    let lines = "heap 64M; alloc a 1";
    assert_excused(&growing::<BORROWS_FROM_MALLOC, false>(), lines, Excuse::MallocsOwn);
    assert_caught(&growing::<BORROWS_FROM_MALLOC, true>(), lines, Kind::Leak);
}

#[test]
fn a_loss_that_is_too_slow_to_prove_is_untested() {
    let outcome = replay(&growing::<LOSES_A_PAGE_NOW_AND_THEN, true>(), "heap 4M; alloc a 1");
    assert!(outcome.is_untested() && outcome.is_unsettled(), "{outcome:?}");
}

#[test]
fn a_search_never_passes_a_loss_that_it_had_no_time_for() {
    let mut campaign = Campaign::default();
    campaign.runs = 8;
    campaign.time = Some(Duration::MAX);
    let subject = growing::<LOSES_A_PAGE_NOW_AND_THEN, true>();
    let outcome = Harness::new(&subject).with_shrink_time(Duration::ZERO).fuzz(&campaign).unwrap();
    assert!(outcome.is_untested() && !outcome.unsettled().is_empty(), "{outcome:?}");
}
