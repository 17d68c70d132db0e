//! Lost bytes are found by probing, and told from overhead, caches and the probe's own work.

use heapfuzz_logs::{Account, Cause};

use crate::heaps::{
    Caches, CachesAndDrops, CutsUp, DropsBlocks, ForgetsPadding, NeverMerges, subject,
};
use crate::{Log, diagnose, explain, trace};

#[test]
fn eight_lost_bytes_that_would_have_served_come_first() {
    let log = trace("heap 64K; alloc most 65472; alloc a 56; free a; alloc b 64");
    let found = diagnose(&subject::<ForgetsPadding>(), &log, 64 << 10);
    assert_eq!(found.cause, Cause::AllocatorLeak);
    assert_eq!(found.bytes, Account { live: 65472, overhead: 0, free: 56, lost: 8 });
}

#[test]
fn lost_bytes_that_would_not_have_served_only_contribute() {
    let lose_eight = "alloc a 256; alloc pin 16; alloc b 752; free a; alloc c 248; free c; free b";
    for (request, cause) in [(900, Cause::Fragmentation), (2000, Cause::HeapTooSmall)] {
        let log = trace(&format!("heap 1K; {lose_eight}; alloc request {request}"));
        let found = diagnose(&subject::<ForgetsPadding>(), &log, 1024);
        assert_eq!((found.cause, found.bytes.lost), (cause, 8));
        assert_eq!(found.contributing, [Cause::AllocatorLeak]);
    }
}

#[test]
fn probing_does_not_provoke_the_leak_that_it_looks_for() {
    let log =
        trace("heap 4K; alloc a 2056; alloc pin 16; alloc b 2024; free a; free b; alloc c 3000");
    let found = diagnose(&subject::<ForgetsPadding>(), &log, 4096);
    assert_eq!(found.cause, Cause::Fragmentation);
    assert_eq!(found.bytes, Account { live: 16, overhead: 0, free: 4080, lost: 0 });
}

#[test]
fn neighbours_that_never_merge_are_a_leak() {
    let log = trace("heap 1K; alloc a 512; alloc b 512; free a; free b; alloc c 600");
    let found = diagnose(&subject::<NeverMerges>(), &log, 1024);
    assert_eq!((found.cause, found.unmerged, found.bytes.lost), (Cause::AllocatorLeak, true, 88));
}

#[test]
fn a_steady_heap_that_is_only_cut_up_is_fragmented() {
    let mut log = Log::default();
    for size in (100..=2000).step_by(100) {
        log.churn("work", size, 1);
    }
    let found = diagnose(&subject::<CutsUp>(), &log.text, 8192);
    assert_eq!((found.cause, found.bytes.lost), (Cause::Fragmentation, 0));
}

#[test]
fn what_only_the_drain_would_lose_is_not_lost() {
    let mut log = Log::default();
    let blocks = log.allocs("work", 48, 100);
    log.free(blocks);
    let found = diagnose(&subject::<DropsBlocks>(), &log.text, 4096);
    assert_eq!((found.cause, found.bytes.lost), (Cause::HeapTooSmall, 0));
}

#[test]
fn dropped_blocks_are_lost_with_or_without_caches() {
    let mut log = Log::default();
    log.churn("work", 48, 1000);
    for subject in [subject::<DropsBlocks>(), subject::<CachesAndDrops>()] {
        let found = diagnose(&subject, &log.text, 4096);
        assert_eq!(found.cause, Cause::AllocatorLeak);
        assert!(found.bytes.lost >= 4000, "{found:?}");
    }
}

#[test]
fn caches_are_not_lost() {
    let mut log = Log::default();
    let blocks = log.allocs("small", 64, 50);
    log.free(blocks);
    log.churn("large", 2000, 1);
    let found = diagnose(&subject::<Caches>(), &log.text, 4096);
    assert_eq!((found.cause, found.bytes.lost), (Cause::Fragmentation, 0));
}

#[test]
fn a_loss_is_reported_even_if_the_log_fits() {
    let log = trace("heap 64; alloc a 64; free a; alloc b 56; free b");
    let found = diagnose(&subject::<ForgetsPadding>(), &log, 64);
    assert_eq!((found.cause, found.lost_at_end), (Cause::Fits, Some(8)));
    assert_eq!(found.contributing, [Cause::AllocatorLeak]);
}

#[test]
fn a_saved_finding_is_followed_past_its_probes() {
    let body = "heap 64; alloc probe 100; realloc probe 200; alloc a 56; free a; alloc b 64";
    let diagnosis =
        |text: &str| explain(&subject::<ForgetsPadding>(), &trace(text), None).diagnosis;
    assert_eq!(diagnosis(body).cause, Cause::HeapTooSmall);
    let found = diagnosis(&format!("subject first-fit; {body}"));
    assert_eq!((found.cause, found.bytes.live, found.bytes.lost), (Cause::AllocatorLeak, 0, 8));
}
