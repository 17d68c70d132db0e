//! What `min_heap` promises, and heaps of awkward shapes.

use heapfuzz::Subject;
use heapfuzz_allocators::Buddy;
use heapfuzz_logs::Cause;

use crate::heaps::{AvoidsSlivers, Limited, subject};
use crate::{diagnose, explain, hole_list, random_log, sound_subjects, trace};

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
    let outcome = |heap| {
        let found = explain(&subject::<AvoidsSlivers>(), &trace("heap 1; alloc a 56"), Some(heap));
        (found.diagnosis.cause == Cause::Fits, found.min_heap.unwrap())
    };
    assert_eq!([56, 64, 72].map(outcome).map(|(fits, _)| fits), [true, false, true]);
    assert_eq!([56, 64].map(outcome).map(|(_, min_heap)| min_heap), [56, 72]);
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
    assert_eq!((found.diagnosis.bytes.live, found.min_heap), (512, Some(512)));
}

#[test]
fn a_log_without_requests_and_a_vast_heap_both_fit() {
    assert_eq!(explain(&hole_list(), "= Start\n", None).diagnosis.cause, Cause::Fits);
    assert_eq!(diagnose(&hole_list(), "+ 0x10 0x800000000\n", 64 << 30).bytes.free, 32 << 30);
}
