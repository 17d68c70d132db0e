//! What `min_heap` promises, and heaps of awkward shapes.

use heapfuzz::Subject;
use heapfuzz_allocators::Buddy;
use heapfuzz_logs::Cause;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::heaps::{Limited, subject};
use crate::{Log, diagnose, explain, hole_list, sound_subjects, trace};

fn random_log(seed: u64) -> String {
    let mut dice = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (mut log, mut live) = (Log::default(), Vec::new());
    for _ in 0..300 {
        if dice.random_range(0..60) < live.len() {
            log.free([live.swap_remove(dice.random_range(0..live.len()))]);
        } else {
            let scale = dice.random_range(4..13);
            live.push(log.alloc("", dice.random_range(0..1 << scale)));
        }
    }
    log.text
}

#[test]
fn min_heap_fits_the_size_below_does_not_and_sound_allocators_lose_nothing() {
    for (subject, seed) in sound_subjects().iter().cycle().zip(0..12) {
        let log = random_log(seed);
        let found = explain(subject, &log, None);
        let min_heap = found.min_heap.unwrap();
        assert_eq!((found.diagnosis.cause, found.diagnosis.heap), (Cause::Fits, min_heap));
        assert_eq!(diagnose(subject, &log, min_heap).cause, Cause::Fits);
        assert_eq!(found.diagnosis.lost_at_end, Some(0));
        for heap in found.refused_heap.into_iter().chain([min_heap / 3]) {
            let smaller = diagnose(subject, &log, heap);
            assert!(
                matches!(smaller.cause, Cause::Fragmentation | Cause::HeapTooSmall),
                "{smaller:?}"
            );
            assert_eq!(smaller.bytes.lost, 0, "{subject:?} on {heap}");
        }
    }
}

#[test]
fn min_heap_never_contradicts_the_heap_that_was_asked_about() {
    // Best fit puts `c` in the smaller hole, which on a small heap is the one at the top. On a
    // somewhat larger heap it splits the hole that `d` needs.
    let log = trace("heap 1; alloc a 1000; alloc b 16; free a; alloc c 400; alloc d 1000");
    let best_fit = &sound_subjects()[1];
    let outcomes = (1400..2400).step_by(64).map(|heap| {
        let found = explain(best_fit, &log, Some(heap));
        let fits = found.diagnosis.cause == Cause::Fits;
        assert_eq!(found.min_heap.unwrap() <= heap, fits, "{heap}");
        fits
    });
    let mut outcomes: Vec<bool> = outcomes.collect();
    outcomes.dedup();
    assert_eq!(outcomes, [false, true, false, true]);
}

#[test]
fn bytes_that_the_contract_rules_out_are_overhead() {
    let log = "+ 0x10 0x200\n";
    let buddy = explain(&Subject::of::<Buddy>("buddy"), log, Some(10_000)).diagnosis;
    assert_eq!((buddy.cause, buddy.heap, buddy.bytes.overhead), (Cause::Fits, 10_000, 1808));
    let below_minimum = explain(&subject::<Limited>(), log, Some(1000));
    assert_eq!(below_minimum.diagnosis.cause, Cause::HeapTooSmall);
    assert_eq!(
        (below_minimum.diagnosis.bytes.overhead, below_minimum.min_heap),
        (1000, Some(4096))
    );
}

#[test]
fn a_trace_grows_its_heap() {
    let log = trace("heap 256; alloc a 256; extend 256; alloc b 256; region 128; alloc c 256");
    let found = explain(&hole_list(), &log, None);
    assert_eq!((found.diagnosis.cause, found.diagnosis.heap), (Cause::HeapTooSmall, 640));
    assert_eq!((found.diagnosis.bytes.free, found.min_heap), (128, Some(512)));
}

#[test]
fn a_log_without_requests_and_a_vast_heap_both_fit() {
    assert_eq!(explain(&hole_list(), "= Start\n", None).diagnosis.cause, Cause::Fits);
    assert_eq!(diagnose(&hole_list(), "+ 0x10 0x800000000\n", 64 << 30).bytes.free, 32 << 30);
}
