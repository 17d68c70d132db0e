use crate::{has_cc, heap};

#[test]
fn a_trim_is_never_asked_to_grow_a_block() {
    if !has_cc() {
        return;
    }
    heap("static_list.c").flag("--names=trim=shorten").assert_clean();
    heap("region_list.c").assert_clean();
}

#[test]
fn a_trim_that_loses_the_tail_is_a_leak() {
    if !has_cc() {
        return;
    }
    let faulty = heap("static_list.c").define("TRIM_LOSES_TAIL");
    faulty.flag("--names=trim=shorten,realloc=").assert_finds("leak");
}

#[test]
fn a_trim_must_keep_the_content() {
    if !has_cc() {
        return;
    }
    heap("region_list.c").define("TRIM_CUTS_TOO_MUCH").assert_finds("clobbered");
}
