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

#[test]
fn the_largest_region_that_a_heap_takes_is_tried() {
    if !has_cc() {
        return;
    }
    // Its header puts the limit off any round number.
    let limited = || heap("region_list.c").define("LARGEST_REGION=4294973840u");
    limited().assert_clean();
    let finding = limited().define("WRITES_PAST_LARGEST_REGION").assert_finds("out-of-bounds");
    assert!(finding["report"].as_str().unwrap().contains("heap 4294973840"));
}

#[test]
fn a_heap_that_clears_its_region_is_given_no_vast_one() {
    if !has_cc() {
        return;
    }
    heap("region_list.c").define("CLEARS_REGION").assert_clean();
}
