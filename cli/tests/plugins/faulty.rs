//! Planted bugs are found as the right kind, and shrink to a few operations.

use crate::{EXAMPLE, Plugin, STEADY};

#[test]
fn a_forgotten_remainder() {
    let plugin = Plugin::compile(EXAMPLE, &["PLANT_LEAK"]);
    assert_eq!(plugin.assert_finds("leak", 1)["lost_bytes"], 16);
    plugin.run("break-heap", &["--heap=4K"], 1);
}

#[test]
fn forgotten_front_padding() {
    Plugin::compile("tags.c", &["FORGETS_FRONT_PADDING"]).assert_finds("leak", 2);
}

#[test]
fn neighbours_that_do_not_merge() {
    Plugin::compile("tags.c", &["MERGES_ONLY_FORWARD"]).assert_finds("leak", 2);
    Plugin::compile("buddy.c", &["STOPS_MERGING"]).assert_finds("leak", 2);
}

#[test]
fn a_free_at_the_wrong_size() {
    Plugin::compile("buddy.c", &["FREES_WITHOUT_ALIGNMENT"]).assert_finds("leak", 1);
}

#[test]
fn an_extension_that_is_lost() {
    Plugin::compile("tags.c", &["LOSES_EXTENSION_WHEN_FULL"]).assert_finds("leak", 2);
}

#[test]
fn a_leak_on_a_refusal() {
    Plugin::compile("bump.c", &["COUNTS_REFUSALS"]).assert_finds("leak", 2);
}

#[test]
fn leaks_behind_a_steady_contract() {
    Plugin::compile("lazy.c", &[STEADY, "CACHE=8", "DROPS_ONE_SIZE"]).assert_finds("leak", 2);
    Plugin::compile("lazy.c", &[STEADY, "CACHE=2", "DROPS_CACHE_OVERFLOW"]).assert_finds("leak", 6);
    let switches = [STEADY, "NEVER_MERGES", "BY_SIZE", "DROPS_ONE_SIZE"];
    Plugin::compile("lazy.c", &switches).assert_finds("leak", 2);
}

#[test]
fn a_steady_leak_that_cuts_the_heap_up_long_before_it_has_eaten_it() {
    Plugin::compile("lazy.c", &[STEADY, "CACHE=8", "TRIMS_LARGE"]).assert_finds("leak", 2);
}

#[test]
fn an_overlap_in_memory_that_cannot_be_touched() {
    let switches = ["SKIPS_LAST_UNIT", r#"CONTRACT="addressable=no""#];
    Plugin::compile("bitmap.c", &switches).assert_finds("overlap", 6);
}

#[test]
fn a_large_alignment_that_is_missed() {
    Plugin::compile("tags.c", &["CAPS_ALIGNMENT"]).assert_finds("misaligned", 1);
}

#[test]
fn bytes_past_the_end() {
    Plugin::compile("tags.c", &["SENTINEL_PAST_END"]).assert_finds("out-of-bounds", 1);
    Plugin::compile("tags.c", &["TRUNCATES_SIZE"]).assert_finds("out-of-bounds", 1);
}

#[test]
fn a_realloc_that_damages_its_block() {
    Plugin::compile("tags.c", &["COPIES_WHOLE_WORDS"]).assert_finds("clobbered", 3);
    Plugin::compile("tags.c", &["FREES_ON_FAILED_REALLOC"]).assert_finds("clobbered", 2);
}

#[test]
fn a_tail_that_is_not_zeroed() {
    Plugin::compile("tags.c", &["ZEROES_WHOLE_WORDS"]).assert_finds("not-zeroed", 1);
}

#[test]
fn a_wrong_count_or_walk() {
    Plugin::compile("tags.c", &["WALK_SKIPS=0", "MISCOUNTS_MOVES"]).assert_finds("wrong-stats", 3);
    Plugin::compile("tags.c", &["WALK_SKIPS=-16"]).assert_finds("wrong-stats", 1);
}
