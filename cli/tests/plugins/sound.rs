//! No false alarm on allocators of many designs.

use crate::{EXAMPLE, LAZY, Plugin, STEADY};

#[track_caller]
fn assert_clean(sources: &str, switches: &[&str]) {
    let plugin = Plugin::compile(sources, switches);
    // The steady check repeats each case many times.
    let runs = if switches.contains(&STEADY) { "150" } else { "1500" };
    assert!(plugin.fuzz(runs, 0)["ops"].as_u64() > Some(1000));
    assert!(plugin.run("break-heap", &["--heap=16K"], 0)["ops"].as_u64() > Some(0));
}

#[test]
fn the_example() {
    assert_clean(EXAMPLE, &[]);
}

#[test]
fn next_fit_over_several_regions() {
    assert_clean("next_fit.c", &["REGIONS"]);
}

#[test]
fn boundary_tags_that_decline_part_of_an_extension() {
    assert_clean("tags.c", &[]);
}

#[test]
fn a_walk_with_headers_and_blocks_of_no_size() {
    assert_clean("tags.c", &["WALK_SKIPS=0", r#"CONTRACT="zero_size=yes""#]);
}

#[test]
fn bins_and_a_walk_without_headers() {
    assert_clean("tags.c", &["BINS", "WALK_SKIPS=8"]);
}

#[test]
fn a_bitmap_with_dangling_pointers_for_no_size() {
    assert_clean("bitmap.c", &[r#"CONTRACT="zero_size=yes""#]);
}

#[test]
fn addresses_that_cannot_be_touched() {
    assert_clean("bitmap.c", &["UNIT=256", r#"CONTRACT="addressable=no""#]);
}

#[test]
fn a_buddy_system_with_its_state_in_the_heap() {
    assert_clean("buddy.c", &[]);
}

#[test]
fn merging_only_when_a_request_fails() {
    assert_clean("lazy.c", &[LAZY]);
}

#[test]
fn growth_that_merges_only_at_a_later_free() {
    assert_clean("lazy.c", &[LAZY, "MERGES_AT_FREE"]);
}

#[test]
fn bounded_caches() {
    assert_clean("lazy.c", &[STEADY, "CACHE=8"]);
}

#[test]
fn unbounded_caches() {
    assert_clean("lazy.c", &[STEADY, "CACHE=SIZE_MAX"]);
}

#[test]
fn first_fit_that_never_merges() {
    assert_clean("lazy.c", &[STEADY, "NEVER_MERGES"]);
}

#[test]
fn best_fit_that_never_merges() {
    assert_clean("lazy.c", &[STEADY, "NEVER_MERGES", "BY_SIZE"]);
}

#[test]
fn a_bump_allocator_with_a_live_count() {
    assert_clean("bump.c", &[r#"CONTRACT="zero_size=yes""#]);
}
