use std::time::Duration;

use heapfuzz::{Harness, Kind};

use crate::trace;
use crate::twisted::Twist::{self, *};
use crate::twisted::twisted;

const NOISY: &str = "heap 1M offset 48; alloc p 5000 align 64 zeroed; alloc q 70; realloc q 900; \
                     alloc r 12; free p; alloc s 33 align 32 zeroed; free q; alloc t 64K; free s";

fn shrunk(twist: Twist, kind: Kind) -> String {
    let mut harness = Harness::new(&twisted(twist, false)).with_timeout(Duration::from_millis(200));
    let outcome = harness.shrink(&trace(NOISY)).unwrap();
    let finding = &outcome.findings()[0];
    assert_eq!(finding.kind(), kind, "{finding}");
    finding.trace().to_string().lines().skip(2).collect::<Vec<_>>().join("; ")
}

#[test]
fn a_leak_loses_its_operations_alignment_offset_and_heap() {
    assert_eq!(shrunk(DropsFrees, Kind::Leak), "heap 48; alloc a 33");
}

#[test]
fn it_works_through_panics_crashes_and_hangs() {
    for (twist, kind) in [(Panics, Kind::Panic), (Aborts, Kind::Crash), (Spins, Kind::Hang)] {
        let lines = shrunk(twist, kind);
        let (heap, ops) = lines.split_once("; ").unwrap();
        assert_eq!(ops, "alloc a 33");
        assert!(heap["heap ".len()..].parse::<usize>().unwrap() <= 16, "{lines}");
    }
}

#[test]
fn a_clean_trace_gives_nothing_to_shrink() {
    let outcome = Harness::new(&twisted(Sound, true)).shrink(&trace(NOISY)).unwrap();
    assert!(outcome.findings().is_empty());
}
