//! The C programs of allocators behind `heapfuzz.h` show each kind of evidence.

use crate::Heap;

const STEADY: &str = r#"-DCONTRACT="max_align=16 heap_align=16 heap_multiple=16 recovers=steady""#;

/// For each test: the source, the fault, more flags, the kind, and what the program prints.
macro_rules! planted {
    ($($name:ident: $file:literal, $fault:literal, $flags:expr, $kind:literal, $says:literal;)*) => {$(
        #[test]
        fn $name() {
            let Some(heap) = Heap::new(concat!("plugins/c/", $file), $fault, $flags) else { return };
            heap.assert_shown($kind, 6, $says);
        }
    )*};
}

planted! {
    a_witness: "next_fit.c", "FORGETS_ONE_UNIT", &[], "leak", "can no longer be had";
    a_lost_extension: "tags.c", "LOSES_EXTENSION_WHEN_FULL", &[], "leak", "can no longer be had";
    a_heap_that_runs_dry: "lazy.c", "DROPS_ONE_SIZE", &[STEADY, "-DCACHE=8"], "leak", "run dry";
    an_overlap: "bitmap.c", "SKIPS_LAST_UNIT", &[r#"-DCONTRACT="addressable=no""#], "overlap", "overlap";
    a_write_past_the_end: "tags.c", "SENTINEL_PAST_END", &[], "out-of-bounds", "outside the heap";
    a_refused_realloc_that_frees: "tags.c", "FREES_ON_FAILED_REALLOC", &[], "clobbered", "has changed";
    a_wrong_count: "tags.c", "MISCOUNTS_MOVES", &["-DWALK_SKIPS=0"], "wrong-stats", "free_bytes is";
    a_wrong_walk: "tags.c", "WALK_SKIPS=-16", &["-DWALK_SKIPS=0"], "wrong-stats", "FAILED";
}

#[test]
fn a_call_that_does_not_return() {
    let Some(heap) = Heap::new("plugins/c/bump.c", "MISBEHAVE=for (;;) {}", &[]) else { return };
    heap.export("heap 128; alloc a 100");
    assert!(heap.assert_program_tells("cc", &["-DTIME_LIMIT=1"]).contains("does not return"));
}

#[test]
fn an_allocator_that_ends_the_process_as_if_all_were_well() {
    let flags = ["-include", "stdlib.h"];
    let Some(heap) = Heap::new("plugins/c/bump.c", "MISBEHAVE=exit(0)", &flags) else { return };
    heap.assert_shown("crash", 2, "has ended the process");
}

#[test]
fn a_reset_and_a_resize_of_an_arena_that_aborts_when_full() {
    for (fault, trace, says) in [
        ("KEEPS_FIRST_BLOCK", "heap 64; alloc a 8; reset", "can no longer be had"),
        ("GROWS_DIRTY", "heap 64; alloc a 8; resize a 20 zeroed", "not zeroed"),
    ] {
        let Some(heap) = Heap::new("export/arena.c", fault, &[]) else { return };
        heap.export(trace);
        assert!(heap.assert_program_tells("cc", &[]).contains(says));
    }
}

#[test]
fn an_exit_where_an_abort_is_allowed_is_reported_as_an_exit() {
    let Some(heap) = Heap::new("export/arena.c", "EXITS", &[]) else { return };
    heap.write_trace("heap 16; alloc a 32");
    let found = heap.run("replay", &["t.trace"], 1);
    let report = found["findings"][0]["report"].as_str().unwrap();
    assert!(report.contains("ended the process with status 7"), "{report}");
}

#[test]
fn an_abort_for_lack_of_memory_is_a_refusal_in_a_race_too() {
    let Some(heap) = Heap::new("export/arena.c", "SOUND", &[]) else { return };
    heap.write_trace("heap 16; race; alloc a 32; thread 1; alloc b 32; alloc c 8; join");
    heap.run("replay", &["t.trace"], 0);
}
