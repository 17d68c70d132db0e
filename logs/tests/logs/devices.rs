//! The formats of devices and phones, on lines written to their grammars.

use crate::{assert_warns, figures, read, trace_of};

#[test]
fn mbed_puts_a_freed_block_last() {
    let log = "[1.5] #m:0x200010A0;0x8001001-30\n#c:0x20001100;0x8002001-3;5#f:(nil);0x8003001-0x200010a0\n\
               #r:0x20001200;0x8004001-0x20001100;70\n#m:0;0x8001001-9000\n#r:0x0;0x1-0x20001200;0\n\
               #m:0x2000;0x80\n";
    assert_eq!(figures(log), "mbed allocations=2 frees=2 reallocs=1 peak=70 failed=1");
    assert_warns(log, &["line 6: a line looks like a record"]);
    assert!(trace_of(log).contains("alloc b 15 align 16 zeroed  # 0x8002001\n"));
}

#[test]
fn a_banner_that_looks_like_a_record_does_not_hide_the_format() {
    let log = "slot: + 0x8000000 0x4000\n#m:0x20001000;0x8001001-30\n";
    assert_eq!(figures(log), "mbed allocations=1 peak=30 blocks=1 bytes=30");
}

#[test]
fn an_esp_dump_lists_live_and_freed_blocks() {
    let old = "3 allocations trace (100 entry buffer)\n\
               32 bytes (@ 0x3ffaf214) allocated CPU 0 ccount 0x2e9b7384 caller 0x400d276d:0x400d27c1\n\
               freed by 0x400d2800:0x400d27c1\n\
               8 bytes (@ 0x3ffaf214) allocated CPU 0 ccount 0x2e9b79c0 caller 0x400d2776:\n\
               (NB: Buffer has overflowed, so trace data is incomplete.)\n";
    assert_eq!(figures(old), "esp-dump allocations=2 frees=1 peak=32 blocks=1 bytes=8");
    assert_warns(old, &["records are missing"]);
    assert!(trace_of(old).ends_with("  # 0x400d2776\n"));

    let new = "====== Heap Trace: 2 records (8 capacity) ======\n\
               \x20   20 bytes (@ 0x3fc90000, Internal) allocated CPU 0 ccount 0x01 freed\n\
               \x20  900 bytes (@ 0x3c000000,    PSRAM) allocated CPU 0 ccount 0x02\n";
    let both = format!("{old}{new}");
    assert_eq!(figures(&both), "esp-dump allocations=2 frees=1 peak=900 blocks=1 bytes=900");
    assert_eq!(read(&both).boots, 2);
}

#[test]
fn systemview_stops_at_its_report() {
    let first = "[0.1] HEAP: Allocated 9 bytes @ 0x3ffb0000 from task \"a b\" on core 0 by: \n\
                 /idf/components/heap/heap_caps.c:10\n/app/main.c:7 (discriminator 1)\n/app/run.c:3\n\n";
    let log = format!(
        "{first}[0.2] HEAP: Allocated 4 bytes @ 0x3ffb0010 from IRQ \"t\" on core 1 by: 0x400d1:0x400d2\n\
         [0.3] HEAP: Freed bytes @ 0x3ffb0010 from task \"a\" on core 0 by: 0x400d3\n\
         [0.4] HEAP: Allocated 99 bytes @ 0x0 from task \"a\" on core 0 by: 0x400d1\n\
         ===== HEAP TRACE REPORT =====\n{first}"
    );
    assert_eq!(figures(&log), "systemview allocations=2 frees=1 peak=13 blocks=1 bytes=9 failed=1");
    assert_warns(&log, &[]);
    assert!(trace_of(&log).contains("# /app/main.c:7\nalloc b 4 align 16  # 0x400d1:0x400d2\n"));
}

#[test]
fn android_counts_fields_from_the_left() {
    for times in ["", " 100 200"] {
        let records = [
            "malloc 0x7000 10",
            "calloc 0x7010 2 3",
            "memalign 0x7100 128 5",
            "realloc 0x7200 0x7000 40",
            "realloc 0x0 0x7010 0",
            "malloc 0x0 99",
        ];
        let log =
            records.map(|record| format!("7: {record}{times}\n")).concat() + "7: thread_done 0x0\n";
        assert_eq!(
            figures(&log),
            "android allocations=3 frees=1 reallocs=1 peak=51 blocks=2 bytes=45 failed=1"
        );
        assert_warns(&log, &[]);
        assert!(trace_of(&log).contains(" 5 align 128\n"));
    }
}

#[test]
fn ltrace_pairs_calls_by_thread_and_counts_nested_ones_once() {
    let log = "[pid 7] 10:00:00.5 [0x401136] realloc@libc.so.6(0, 24 <unfinished ...>\n\
               [pid 8] free@libc.so.6(0x9000)   = <void>\n\
               [pid 7] malloc@libc.so.6(24) = 0x5000 <0.000100>\n\
               [pid 7] <... realloc resumed> ) = 0x5000\n\
               [pid 7] app->puts(\"hi\") = 3\n\
               [pid 7] libc.so.6->calloc(0x5000, 48) = 0x6000\n\
               [pid 7] libc.so.6->realloc(0x6000, 6) = 0x6\n\
               [pid 7] --- SIGCHLD (Child exited) ---\n\
               [pid 7] app->malloc(-1) = 0\n";
    assert_eq!(
        figures(log),
        "ltrace allocations=1 reallocs=1 peak=48 blocks=1 bytes=48 failed=1 unknown=1"
    );
    assert_warns(log, &["line 6 and 1 more: ltrace gave", "not live"]);
    assert!(trace_of(log).contains("# 0x401136\n"));
}

#[test]
fn valgrind_has_zones_and_rejected_calls() {
    let log = "--7-- malloc_type_zone_malloc(0x10, 8) = 0x100\n\
               --7-- zone_memalign(0x10, 64, 3) = 0x240\n\
               --7-- reallocf(0x100,999) = 0x0\n--7-- free(0x100)\n--7--  = 0x0\n\
               --7-- aligned_alloc(al 3, size 8) = 0\n\
               --7-- malloc_usable_size(0x240) = 0\n\
               --7-- vfree(0x240)\n";
    assert_eq!(figures(log), "valgrind allocations=2 frees=2 peak=11 failed=2");
    assert_warns(log, &[]);
}

#[test]
fn a_recording_may_end_in_zeros_and_half_a_line() {
    let log = "heapfuzz-record 1 a b\nm 1000 2000 800 - /no such/app\ns 5 1234 9999\n+ 70 10 5\n";
    for (end, warnings) in [("\0\0\0", &[][..]), ("+ 90 1\0\0", &["no line ending"])] {
        assert_eq!(
            figures(format!("{log}{end}")),
            "record allocations=1 peak=16 blocks=1 bytes=16"
        );
        assert_warns(format!("{log}{end}"), warnings);
    }
    assert!(trace_of(log).ends_with("# /no such/app:[0xa34]\n"));
}

#[test]
fn a_last_line_without_its_ending_counts_only_if_it_cannot_be_cut_short() {
    for (first, whole, cut) in [
        ("#m:0x20001000;0x1-30\n", "#f:0;0x1-0x20001000", "#f:0;0x1-0x2000100"),
        ("7: malloc 0x7000 10\n", "7: realloc 0x0 0x7000 0 12", "7: realloc 0x0 0x7000 0"),
        ("malloc(9) = 0x5000\n", "free(0x5000) = <void>", "malloc(9) = 0x60"),
        ("+ 0x5000 0x8\n", "-\u{a0}0x5000\x1b[0m", "- 0x5000"),
    ] {
        assert_eq!(read(format!("{first}{whole}")).stats.frees, 1, "{whole}");
        assert_warns(format!("{first}{cut}"), &["no line ending"]);
    }
}
