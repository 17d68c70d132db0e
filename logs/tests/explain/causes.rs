//! Each cause, on sound allocators.

use heapfuzz_logs::{Account, Cause, ExplainError};

use crate::heaps::{Aborts, FewBlocks, Headers, Limited, Sound, subject};
use crate::{Log, diagnose, explain, hole_list, sound_subjects, trace, try_explain};

/// Fills most of 256 KiB with pairs of a large block and a pin, frees the large ones, and asks for
/// a block that only a compact heap has room for.
fn pinned(frees_pins: bool) -> String {
    let mut log = Log::default();
    let pairs: Vec<_> = (0..14).map(|_| (log.alloc("big", 8192), log.alloc("pin", 5000))).collect();
    log.free(pairs.iter().map(|pair| pair.0));
    log.churn("request", 100_000, 1);
    log.free(pairs.iter().map(|pair| pair.1).filter(|_| frees_pins));
    log.text
}

#[test]
fn fragmentation_names_the_pins() {
    for subject in sound_subjects() {
        let found = diagnose(&subject, &pinned(true), 256 << 10);
        assert_eq!((found.cause, found.bytes.lost), (Cause::Fragmentation, 0), "{subject:?}");
        assert_eq!((found.bytes.live, found.failure.unwrap().line), (70_000, 43));
        assert_eq!(found.contributing, []);
        let pins = found.pins.unwrap().blocks;
        assert!(!pins.is_empty() && pins.iter().all(|pin| pin.site.as_deref() == Some("pin")));
    }
}

#[test]
fn leaked_pins_contribute_to_fragmentation() {
    let found = diagnose(&hole_list(), &pinned(false), 256 << 10);
    assert_eq!((found.cause, found.contributing), (Cause::Fragmentation, vec![Cause::ProgramLeak]));
    assert!(found.pins.unwrap().blocks.iter().all(|pin| pin.leaked));
}

#[test]
fn the_cheapest_pin_is_named() {
    let log = trace(
        "heap 512; alloc a 128; alloc wide 112; alloc b 128; alloc narrow 16; alloc c 128; \
         free a; free b; free c; alloc request 200",
    );
    let pin = &diagnose(&hole_list(), &log, 512).pins.unwrap().blocks[0];
    assert_eq!((pin.line, pin.offset, pin.size), (6, 368, 16));
}

#[test]
fn a_working_set_that_does_not_fit_is_a_heap_too_small() {
    let mut log = Log::default();
    let blocks = log.allocs("work", 1000, 100);
    log.free(blocks);
    for subject in sound_subjects() {
        let found = diagnose(&subject, &log.text, 64 << 10);
        assert_eq!((found.cause, found.bytes.lost), (Cause::HeapTooSmall, 0), "{subject:?}");
    }
}

#[test]
fn a_later_peak_that_cannot_fit_outweighs_a_few_gaps() {
    let start = "heap 1024; alloc a 176; alloc b 672; alloc c 176; free a; free c; alloc d 192";
    assert_eq!(diagnose(&hole_list(), &trace(start), 1024).cause, Cause::Fragmentation);
    let found = diagnose(&hole_list(), &trace(&format!("{start}; alloc e 900")), 1024);
    assert_eq!(
        (found.cause, found.contributing),
        (Cause::HeapTooSmall, vec![Cause::Fragmentation])
    );
}

#[test]
fn a_heap_over_85_percent_full_is_too_small_even_if_compaction_would_serve() {
    let log = trace("heap 1024; alloc a 32; alloc b 960; alloc c 32; free a; free c; alloc d 64");
    let found = diagnose(&hole_list(), &log, 1024);
    assert!(found.fresh_heap_would_serve);
    assert_eq!(
        (found.cause, found.contributing),
        (Cause::HeapTooSmall, vec![Cause::Fragmentation])
    );
}

#[test]
fn headers_are_overhead_with_or_without_books() {
    let log = trace("heap 1024; alloc a 100; alloc b 200; alloc c 2000");
    let bytes = |subject| diagnose(&subject, &log, 1024).bytes;
    #[cfg(target_pointer_width = "64")]
    assert_eq!(bytes(hole_list()), Account { live: 300, overhead: 20, free: 704, lost: 0 });
    assert_eq!(
        bytes(subject::<Headers>()),
        Account { live: 300, overhead: 52, free: 672, lost: 0 }
    );
}

#[test]
fn a_request_that_no_heap_serves_is_unsupported() {
    for (subject, request) in [
        (subject::<Limited>(), "1001"),
        (subject::<Limited>(), "8 align 16"),
        (subject::<FewBlocks>(), "8; alloc c 8"),
        #[cfg(target_pointer_width = "64")]
        (hole_list(), "65G"),
        #[cfg(target_pointer_width = "64")]
        (hole_list(), "0xffffffffffffffff"),
        #[cfg(target_pointer_width = "64")]
        (hole_list(), "8 align 0x4000000000000000"),
    ] {
        let found =
            explain(&subject, &trace(&format!("heap 8K; alloc a 8; alloc b {request}")), None);
        assert_eq!((found.diagnosis.cause, found.min_heap), (Cause::UnsupportedRequest, None));
        assert!(found.obstacle.unwrap().unsupported, "{request}");
    }
}

#[test]
fn a_log_that_fits_gives_its_peak_and_headroom() {
    let log = trace("heap 4096; alloc a 1024; alloc b 1024; free a; free b; alloc c 16");
    let found = explain(&hole_list(), &log, None);
    assert_eq!((found.diagnosis.cause, found.diagnosis.bytes.live), (Cause::Fits, 2048));
    assert_eq!((found.min_heap, found.headroom), (Some(2048), Some(2048)));
}

#[test]
fn a_request_that_failed_in_the_log_is_replayed_unless_it_was_a_probe() {
    let cause = |log: &str| diagnose(&hole_list(), log, 4096).cause;
    assert_eq!(
        cause("+ 0x10 0x10\n+ (nil) 0x400000000000\n! 0x10 0x80000000\n- 0x10\n"),
        Cause::Fits
    );
    assert_eq!(cause("+ 0x10 0x10\n+ (nil) 0x400000000000\n"), Cause::UnsupportedRequest);
    assert_eq!(cause("+ 0x10 0x10\n+ (nil) 0x2000\n- 0x10\n"), Cause::HeapTooSmall);
    assert_eq!(cause("+ (nil) 0xc00\n+ 0x10 0x10\n! 0x10 0xc00\n+ 0x20 0xc00\n"), Cause::Fits);
}

#[test]
fn an_emulated_realloc_needs_room_for_both_blocks() {
    let log = trace("heap 1024; alloc a 600; realloc a 700");
    assert_eq!(diagnose(&hole_list(), &log, 1024).cause, Cause::Fits);
    let found = explain(&subject::<Sound>(), &log, None);
    assert_eq!((found.diagnosis.cause, found.min_heap), (Cause::HeapTooSmall, Some(1304)));
    assert_eq!(found.diagnosis.failure.unwrap().resized_from, Some(600));
}

#[test]
fn an_unsupported_request_names_the_limit_that_it_is_past() {
    let found = diagnose(&subject::<Limited>(), &trace("heap 8K; alloc a 1001"), 8192);
    assert!(found.broken_limit.unwrap().ends_with("max_size=1000"));
}

#[test]
fn an_assumed_alignment_and_a_zero_size_are_never_the_cause() {
    let found = explain(&subject::<Limited>(), "+ 0x10 0\n+ 0x20 0x10\n", Some(4096));
    assert_eq!(found.diagnosis.cause, Cause::Fits);
    assert!(found.notes[0].contains("8 is assumed"), "{:?}", found.notes);
}

#[test]
fn a_crash_of_the_allocator_is_reported() {
    let error = try_explain(&subject::<Aborts>(), "+ 0x10 0xd\n", Some(4096)).unwrap_err();
    assert!(matches!(&error, ExplainError::Subject(how) if how.contains("SIGABRT")), "{error}");
}
