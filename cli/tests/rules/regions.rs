use crate::{has_cc, heap};

#[test]
fn a_block_may_lie_across_regions_that_touch() {
    if !has_cc() {
        return;
    }
    heap("touching.c").assert_clean();
}

#[test]
fn a_bug_that_needs_regions_to_touch_is_found() {
    if !has_cc() {
        return;
    }
    let faulty = || heap("touching.c").define("JOINS_AT_WRONG_END");
    let finding = faulty().assert_finds("out-of-bounds");
    assert!(finding["report"].as_str().unwrap().contains("below touching"));
    faulty().contract("touching_regions=no").assert_clean();
}
