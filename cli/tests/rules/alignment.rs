use crate::{has_cc, heap};

#[test]
fn a_block_is_owed_only_the_alignment_that_fits_in_it() {
    if !has_cc() {
        return;
    }
    heap("slots.c").define("SKEW(size)=size<2?1:size<4?2:0").assert_clean();
    heap("slots.c").define("SKEW(size)=size<3?1:0").assert_finds("misaligned");
}

#[test]
fn an_alignment_that_the_user_states_holds_for_every_block() {
    if !has_cc() {
        return;
    }
    let skewed = || heap("slots.c").define("SKEW(size)=size<16?8:0");
    skewed().contract("min_align=16").assert_finds("misaligned");
    skewed().contract("min_align=16 weak_align=yes").assert_clean();
}

#[test]
fn a_heap_for_an_8_bit_machine_needs_no_alignment() {
    if !has_cc() {
        return;
    }
    heap("slots.c").define("SKEW(size)=1").assert_finds("misaligned");
    heap("slots.c").define("SKEW(size)=1").contract("min_align=1").assert_clean();
}

#[test]
fn a_plugin_can_say_that_its_realloc_is_that_of_c() {
    if !has_cc() {
        return;
    }
    heap("plain_realloc.c").assert_finds("misaligned");
    heap("plain_realloc.c").contract("realloc_keeps_align=no").assert_clean();
}
