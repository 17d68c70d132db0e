use crate::{Heap, has_cc, heap};

fn slots() -> Heap {
    heap("slots.c").define("WITH_REALLOC")
}

#[test]
fn a_heap_that_keeps_the_rules_is_clean() {
    if !has_cc() {
        return;
    }
    slots().contract("posix=yes").assert_clean();
}

#[test]
fn success_with_no_block_is_a_finding_under_any_contract() {
    if !has_cc() {
        return;
    }
    slots().define("SUCCEEDS_WITH_NULL").assert_finds("nonconforming");
}

#[test]
fn the_other_rules_hold_only_under_posix() {
    if !has_cc() {
        return;
    }
    for (flaw, kind) in [
        ("FORGETS_ERRNO", "nonconforming"),
        ("TAKES_ANY_ALIGNMENT", "nonconforming"),
        ("FAILS_WITH_MINUS_ONE", "nonconforming"),
        ("FAILURE_SETS_POINTER", "nonconforming"),
        ("SHARES_EMPTY_BLOCKS", "nonconforming"),
        ("LOSES_IN_REALLOC_TO_ZERO", "leak"),
    ] {
        slots().define(flaw).assert_clean();
        slots().define(flaw).contract("posix=yes").assert_finds(kind);
    }
}
