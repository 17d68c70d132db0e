//! Each fault of the page-mapping malloc is found, and its program fails until it is gone.

use serde_json::Value;

use crate::{Heap, THREADS};

const SBRK: &[&str] = &["-DSBRK"];

/// For each test: the fault, more flags, the contract, the kind, what the program prints, and what
/// the line at fault in the report starts with, where `|` parts alternatives.
macro_rules! planted {
    ($($name:ident: $fault:literal, $flags:expr, $contract:expr, $kind:literal, $says:literal, $guilty:literal;)*) => {$(
        #[test]
        fn $name() {
            let Some(heap) = Heap::page_malloc($fault, $flags, $contract) else { return };
            let report = heap.assert_shown($kind, 5, $says);
            let line = report.lines().find(|line| line.contains("<==")).unwrap_or_default();
            assert!($guilty.split('|').any(|start| line.trim().starts_with(start)), "{report}");
        }
    )*};
}

planted! {
    lost_blocks: "LOSES_BLOCKS", &[], "", "leak", "more bytes", "free";
    lost_blocks_from_sbrk: "LOSES_BLOCKS", SBRK, "", "leak", "more bytes", "free";
    mappings_that_pile_up_untouched: "PILES_UP_MAPPINGS", &[], "", "leak", "more bytes", "free";
    a_calloc_that_is_not_zeroed: "DIRTY_CALLOC", &[], "", "not-zeroed", "not zeroed", "alloc|calloc";
    a_realloc_of_null: "REALLOC_OF_NULL", &[], "", "crash", "", "alloc a 1 via realloc";
    a_free_of_null: "FREE_OF_NULL", &[], "", "crash", "", "free-null";
    one_wrong_aligned_form: "WEAK_MEMALIGN", &[], "", "misaligned", "not aligned", "alloc";
    a_usable_size_too_small: "USABLE_TOO_SMALL", &[], "", "wrong-stats", "usable size", "alloc";
    a_crash_after_a_failed_mmap: "TRUSTS_MMAP", &[], "", "crash", "", "alloc";
    a_loss_after_a_failed_mmap: "LOSES_ON_FAILURE", &[], "", "leak", "more bytes", "alloc";
    staying_broken_after_a_failed_mmap: "STAYS_BROKEN", &[], "", "false-oom", "must not be refused", "alloc";
    unmapping_a_live_block: "UNMAPS_LIVE_BLOCK", &[], "", "clobbered", "no longer mapped", "free";
    an_over_read: "COPIES_NEW_SIZE", &[], "", "over-read", "beyond its old end", "realloc";
    an_over_read_with_no_usable_size: "COPIES_NEW_SIZE", &["-DNO_USABLE_SIZE"], "", "over-read", "beyond its old end", "realloc";
    a_cache_dropped_at_thread_exit: "DROPS_CACHE_AT_EXIT", &[], THREADS, "leak", "more bytes", "exit 1";
    a_free_as_the_first_call_of_a_thread: "FREE_NEEDS_CACHE", &[], THREADS, "crash", "", "free";
    // The second thread's first call may be of any kind.
    an_abort_on_a_second_thread: "ONE_THREAD_ONLY", &[], THREADS, "crash", "", "";
}

/// It has few runs, as the search goes on beneath its contract line for all the rest.
#[test]
fn a_product_that_wraps() {
    let Some(heap) = Heap::page_malloc("PRODUCT_WRAPS", &[], "") else { return };
    let report = heap.assert_shown_within(300, "out-of-bounds", 5, "larger than any heap");
    let guilty = report.lines().find(|line| line.contains("<==")).unwrap_or_default();
    assert!(guilty.trim().starts_with("calloc") && report.contains("`max_size="), "{report}");
}

/// The call at fault is an `alloc` at the end of a mapping, or any call after a header is overwritten.
#[test]
fn a_usable_size_too_large() {
    let Some(heap) = Heap::page_malloc("USABLE_TOO_LARGE", &[], "") else { return };
    heap.assert_shown("out-of-bounds", 5, "");
}

#[test]
fn a_usable_size_that_passes_the_end_of_a_mapping() {
    let Some(heap) = Heap::page_malloc("USABLE_TOO_LARGE", &[], "") else { return };
    heap.export("heap 0; alloc a 2049");
    let finding = &heap.run("replay", &["t.trace"], 1)["findings"][0];
    assert_eq!(finding["kind"], "out-of-bounds");
    assert_eq!(finding["guilty_op"], "alloc a 2049");
    heap.assert_program_tells("cc", &[]);
}

#[test]
fn a_usable_size_too_large_is_named_behind_what_it_breaks() {
    let Some(heap) = Heap::page_malloc("USABLE_TOO_LARGE", &[], "") else { return };
    heap.write_trace("heap 0; alloc a 1; alloc b 1; alloc c 1; free b; free a; free c");
    let found = heap.run("replay", &["t.trace"], 1);
    let report = found["findings"][0]["report"].as_str().unwrap();
    assert!(
        report.contains("The usable size that the allocator gives may be too large"),
        "{report}"
    );
}

const RACE: &str = "heap 0; alloc a 1; race; free a; thread 1; alloc b 1";

/// The report of a race, on one line. It must show the threads, and how often it fails.
fn race_report(finding: &Value) -> String {
    let words: Vec<&str> = finding["report"].as_str().unwrap().split_whitespace().collect();
    let report = words.join(" ");
    assert!(
        report.contains("# thread 1") && report.contains("This is a race: it failed in"),
        "{report}"
    );
    report
}

fn assert_race_is_exported(heap: &Heap, trace: &str) {
    heap.run("export-test", &[trace, "--out=bug.c"], 0);
    heap.assert_program_tells("cc", &["-DTIME_LIMIT=2"]);
}

#[test]
fn a_free_that_takes_no_lock() {
    let Some(heap) = Heap::page_malloc("FREE_TAKES_NO_LOCK", &["-DPAUSES"], THREADS) else {
        return;
    };
    heap.write_trace(&format!("{RACE}; join; alloc c 1; alloc d 1"));
    race_report(&heap.run("replay", &["t.trace"], 1)["findings"][0]);
}

#[test]
fn a_deadlock_is_a_hang_that_names_the_call_of_each_thread() {
    let Some(heap) = Heap::page_malloc("LOCKS_IN_BOTH_ORDERS", &["-DPAUSES"], THREADS) else {
        return;
    };
    heap.write_trace(RACE);
    let report = race_report(&heap.run("replay", &["t.trace"], 1)["findings"][0]);
    let names_both = report.contains("thread 0 is freeing, thread 1 is allocating");
    assert!(report.starts_with("hang") && names_both, "{report}");
    assert_race_is_exported(&heap, "t.trace");
}

#[test]
#[ignore = "it needs two cores to itself"]
fn the_search_finds_races_with_no_pauses() {
    for fault in ["FREE_TAKES_NO_LOCK", "LOCKS_IN_BOTH_ORDERS"] {
        let Some(heap) = Heap::page_malloc(fault, &[], THREADS) else { return };
        let finding = heap.find();
        race_report(&finding);
        assert_race_is_exported(&heap, finding["trace"].as_str().unwrap());
    }
}

#[test]
fn the_sound_form_is_clean() {
    for (flags, contract) in [(&[][..], ""), (SBRK, ""), (&[], THREADS)] {
        let Some(heap) = Heap::page_malloc("NONE", flags, contract) else { return };
        heap.fuzz(100, 0);
    }
}

#[test]
fn one_thread_makes_all_calls_unless_the_contract_allows_more() {
    let Some(heap) = Heap::page_malloc("ONE_THREAD_ONLY", &[], "") else { return };
    heap.fuzz(100, 0);
    heap.write_trace("heap 64K; alloc a 1; thread 1; free a");
    heap.run("replay", &["t.trace"], 0);
    Heap { contract: THREADS, ..heap }.run("replay", &["t.trace"], 1);
}

#[test]
fn the_same_seed_gives_the_same_finding() {
    for (fault, contract) in [("UNMAPS_LIVE_BLOCK", ""), ("FREE_NEEDS_CACHE", THREADS)] {
        let report =
            || Heap::page_malloc(fault, &[], contract).map(|heap| heap.find()["report"].take());
        assert_eq!(report(), report());
    }
}
