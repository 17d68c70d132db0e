use crate::{Heap, has_cc, heap};

fn counted() -> Heap {
    heap("static_list.c").flag("--names=free_bytes=spare,min_free_bytes=least_spare")
}

#[test]
fn a_mark_may_count_both_blocks_of_a_move() {
    if !has_cc() {
        return;
    }
    counted().assert_clean();
}

#[test]
fn a_mark_may_not_count_a_gap_that_a_realloc_gives_back() {
    if !has_cc() {
        return;
    }
    counted().define("NOTES_MARK_EARLY").assert_finds("wrong-stats");
}
