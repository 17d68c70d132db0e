//! The corners of each format's grammar.

use crate::{assert_warns, figures, trace_of};

#[test]
fn firmware_lines_among_other_output_are_mtrace() {
    let log = "boot: 3 + 0x10 0x20\n+ 0x20000004 0x10\n[ 1.5] + 0x20000024 24\nhello\n\
               + 0x00000000 0x400\n\t-\t0x20000004 \n- 0x0\n";
    assert_eq!(figures(log), "mtrace allocations=2 frees=1 peak=40 blocks=1 bytes=24 failed=1");
    assert_warns(log, &["line 1 and 1 more: a line that is no part", "line 3: a size has no `0x`"]);
    assert!(trace_of(log).contains("alloc a 16 align 4\n"));
}

#[test]
fn a_time_stamp_may_come_before_a_call_site() {
    let trace = trace_of("[0.1] @ uart_init + 0x1000 0x20\n");
    assert!(trace.contains("# uart_init\n"), "{trace}");
}

#[test]
fn an_mtrace_caller_may_hold_anything() {
    let log = b"@ ./a + 0x1 0x2 \xff b:[0x11] + 0x10 0x8\n./c:(f+1)[0x2] - 0x10\n";
    assert_eq!(figures(log), "mtrace allocations=1 frees=1 peak=8");
}

#[test]
fn a_torn_last_line_is_dropped() {
    let log = "= Start\n+ 0x10 0x8\n+ 0x20 0x1";
    assert_eq!(figures(log), "mtrace allocations=1 peak=8 blocks=1 bytes=8");
    assert_warns(log, &["line 3: the last line has no line ending"]);
}

#[test]
fn a_reordered_realloc_is_counted_and_survived() {
    let log = "+ 0x10 0x8\n+ 0x10 0x4\n< 0x10\n> 0x20 0x10\n- 0x10\n- 0x20\n";
    assert_eq!(
        figures(log),
        "mtrace allocations=2 frees=1 reallocs=1 peak=16 unknown=1 superseded=1"
    );
    assert_warns(log, &["line 5: a block that is not live", "line 2: a new block takes"]);
}

#[test]
fn a_realloc_of_an_unknown_block_allocates() {
    let expected = "mtrace allocations=1 peak=4 blocks=1 bytes=4 failed=1 unknown=1";
    assert_eq!(figures("< 0x10\n> 0x20 0x4\n! (nil) 0x9\n"), expected);
}

#[test]
fn the_recorders_reallocs_pair_across_other_lines() {
    let log = "+ 0x10 0x8 align 0x1\n< 0x10 call 0xa\n+ 0x10 0x1 align 0x1\n< 0x10 call 0xb\n\
               > 0x20 0x40 align 0x1 call 0xa\n! 0x10 0x99 align 0x1 call 0xb\n- 0x10\n";
    let expected = "mtrace allocations=2 frees=1 reallocs=1 peak=65 blocks=1 bytes=64 failed=1";
    assert_eq!(figures(log), expected);
    assert_warns(log, &[]);
}

#[test]
fn live_bytes_may_pass_64_bits() {
    let log = "+ 0x10 0xffffffffffffffff\n+ 0x20 0xffffffffffffffff\n- 0x10\n- 0x20\n";
    assert_eq!(figures(log), "mtrace allocations=2 frees=2 peak=36893488147419103230");
}

#[test]
fn valgrind_calls_wait_for_their_results() {
    let log = "--7-- realloc(0x0,50)malloc(50) = 0x100\n\
               --7-- realloc(0x100,60)free(0x0)\n\
               name? --7-- calloc(9223372036854775807,4)malloc_usable_size(0x0)malloc(5) = 0x200\n\
               --8-- malloc(999) = 0x900\n\
               --7--  = 0x300\n\
               --7-- realloc(0x200,0)free(0x200)\n\
               --7--  = 0\n\
               --7-- malloc(18446744073709551615)Argument 'size' of function malloc is fishy\n\
               ==7==    at 0x48417B4: malloc (in vgpreload)\n\
               --00:00:00:01.250 7--  = 0x0\n";
    let expected = "valgrind allocations=2 frees=1 reallocs=1 peak=65 blocks=1 bytes=60 failed=2";
    assert_eq!(figures(log), expected);
    assert_warns(log, &["line 4: a line of another process"]);
}

#[test]
fn later_valgrind_releases_are_read() {
    let log = "--7-- realloc(0x0,8) = 0x100\n\
               --7-- realloc(0x100,0) = 0x0\n\
               --7-- posix_memalign(al 32, size 7)reallocarray(0x0,2,8) = 0x200\n\
               --7--  = 0x200\n\
               --7-- posix_memalign(0x1FFE, 64, 3)\n\
               --7--  = 0x340\n\
               --7-- _ZnwmSt11align_val_t(5, 128) = 0x400\n\
               --7-- _ZdlPvmSt11align_val_t(0x400, 5, 128)\n\
               --7-- free_sized(0x200)\n\
               --7--  = 0x5000\n";
    assert_eq!(figures(log), "valgrind allocations=4 frees=3 peak=24 blocks=1 bytes=3");
    assert_warns(log, &["line 3: a call has no result", "line 10: a result has no call"]);
    assert!(trace_of(log).contains("alloc b 3 align 64\nalloc c 5 align 128\n"));
}

#[test]
fn interpreted_heaptrack_frees_the_newest_of_a_kind() {
    let log = "v 10400 3\na 10 0\n+ 0\n+ 0\n- 0\n- 0\n- 0\n+ 7\n\n# strings: 0\n";
    assert_eq!(figures(log), "heaptrack allocations=2 frees=2 peak=32 unknown=1");
    assert!(trace_of(log).ends_with("free b\nfree a\n"));
}

#[test]
fn a_heaptrack_stack_may_be_its_own_parent() {
    let log = "v 10100 2\ns std::f\ni 40 1 1\nt 1 1\na 8 1\n+ 0\n";
    assert!(trace_of(log).ends_with("# std::f in std::f [0x40]\n"));
}

#[test]
fn rep_follows_the_labs_driver() {
    let log = "1\n9\n\n8 0 a 7 5000000000\nf -1\nr 3 10\na 4\nr 3\n20\nr 4 0\nf 7\nf 7\na 1 1";
    let expected =
        "rep allocations=3 frees=2 reallocs=1 peak=5000000030 blocks=1 bytes=20 unknown=1";
    assert_eq!(figures(log), expected);
    assert_warns(log, &["not live", "has no size"]);
}

#[test]
fn rep_keeps_an_unterminated_last_line_and_may_be_short_or_empty() {
    assert_eq!(figures("0 1 3 1\na 0 8\nf 0"), "rep allocations=1 frees=1 peak=8");
    assert_warns("0 1 3 1\na 0 8\nf 0", &["fewer operations"]);
    assert_eq!(figures("0\n0\n0\n1\n"), "rep");
}

#[test]
fn numbers_before_a_log_do_not_make_it_a_rep() {
    assert_eq!(figures("1\n2\n3\n4\n+ 0x10 0x8\n- 0x10\n"), "mtrace allocations=1 frees=1 peak=8");
}

#[test]
fn a_trace_is_a_log() {
    let log =
        "# note\nHEAPFUZZ-TRACE 1\nheap 1K\nalloc a 8\nextend 8\nrealloc a 9\nalloc b 1\nfree a";
    assert_eq!(figures(log), "trace allocations=2 frees=1 reallocs=1 peak=10 blocks=1 bytes=1");
    assert_warns(log, &[]);
}
