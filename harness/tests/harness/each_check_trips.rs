//! Each check names a fault that only it can see, and the operation at fault.

use std::time::Duration;

use heapfuzz::{Campaign, Finding, Harness, Kind};

use crate::trace;
use crate::twisted::Twist::{self, *};
use crate::twisted::twisted;

fn run(twist: Twist, open: bool, lines: &str) -> Option<Finding> {
    let mut harness = Harness::new(&twisted(twist, open)).with_timeout(Duration::from_millis(200));
    harness.replay(&trace(lines)).unwrap().findings().first().cloned()
}

fn trips(twist: Twist, open: bool, lines: &str, kind: Kind, words: &str, guilty: &str) {
    let finding = run(twist, open, lines).expect("a finding");
    assert_eq!(finding.kind(), kind, "{finding}");
    assert!(finding.message().contains(words), "{finding}");
    assert_eq!(finding.guilty_operation().unwrap_or_default(), guilty, "{finding}");
    assert!(run(Sound, open, lines).is_none(), "the trace fails without the fault");
}

const OPEN: bool = true;
const BLACK_BOX: bool = false;
const THREE: &str = "heap 256; alloc a 16; alloc b 33; alloc c 16";
const HOLES: &str =
    "heap 512; alloc a 96; alloc b 16; alloc c 48; alloc d 16; free a; free c; alloc e 33";
const SNUG_HOLE: &str = "heap 512; alloc a 48; alloc b 16; free a; alloc e 33";
const RESIZE: &str = "heap 256; alloc a 16; realloc a 40";

macro_rules! checks {
    ($($name:ident: $twist:ident, $open:ident, $lines:expr => $kind:ident, $words:literal, $guilty:literal;)*) => {$(
        #[test]
        fn $name() {
            trips($twist, $open, $lines, Kind::$kind, $words, $guilty);
        }
    )*};
}

checks! {
    probed_leak: DropsFrees, BLACK_BOX, THREE => Leak, "48 bytes lost", "free b";
    walked_leak: DropsFrees, OPEN, THREE => Leak, "48 bytes went missing", "free b";
    steady_leak: SteadyDropsFrees, BLACK_BOX, THREE => Leak, "without bound", "free b";
    leak_in_a_lower_region: IgnoresLowFrees, BLACK_BOX, "heap 64; region 256 below; alloc a 48" => Leak, "48 bytes lost", "free a";
    leak_despite_refusals: DropsFrees, BLACK_BOX, "heap 64; alloc a 33; alloc b 1M" => Leak, "48 bytes", "free a";
    overlap: RepeatsBlock, BLACK_BOX, THREE => Overlap, "16 bytes with live block `a`", "alloc b 33";
    overlap_of_granted_bytes: GrantsTooMuch, BLACK_BOX, "heap 256; alloc a 8; alloc b 8; free a; alloc c 16" => Overlap, "1 byte with live block `b`", "alloc c 16";
    overlap_of_untouchable_ranges: UntouchableRepeatsBlock, BLACK_BOX, THREE => Overlap, "`a`", "alloc b 33";
    misaligned: OffByOne, BLACK_BOX, "heap 64; alloc a 33 align 2" => Misaligned, "to 2 bytes", "alloc a 33 align 2";
    block_past_the_end: PastTheEnd, BLACK_BOX, THREE => OutOfBounds, "224..257", "alloc b 33";
    write_before_the_heap: WritesBefore, BLACK_BOX, THREE => OutOfBounds, "-1..0", "alloc b 33";
    write_after_the_heap: WritesAfter, BLACK_BOX, THREE => OutOfBounds, "256..257", "alloc b 33";
    write_to_a_guard_page: WritesFarAfter, BLACK_BOX, THREE => OutOfBounds, "offset 70256", "alloc b 33";
    touch_of_an_untouchable_heap: TouchesUntouchable, BLACK_BOX, THREE => OutOfBounds, "may not touch", "";
    live_block_changed: ScribblesOnFirst, BLACK_BOX, THREE => Clobbered, "5..6 of block `a`", "alloc b 33";
    realloc_loses_prefix: ReallocForgets, BLACK_BOX, RESIZE => Clobbered, "resized", "realloc a 40";
    refused_realloc_does_damage: RefusedReallocScribbles, BLACK_BOX, RESIZE => Clobbered, "refused", "realloc a 40";
    freed_content_is_overwritten: TrustsFreedContent, BLACK_BOX, THREE => Panic, "overwritten", "free a";
    not_zeroed: SkipsZeroing, BLACK_BOX, "heap 256; alloc a 99 zeroed" => NotZeroed, "98..99", "alloc a 99 zeroed";
    count_against_footprint: CountsOneTooFew, OPEN, THREE => WrongStats, "239 free bytes where there are 240", "alloc a 16";
    count_against_live_bytes: CounterStandsStill, BLACK_BOX, THREE => WrongStats, "at most 240", "alloc a 16";
    count_after_the_drain: CounterDrifts, BLACK_BOX, "heap 64; alloc a 8" => WrongStats, "63 free bytes, not the 64", "";
    granted_size_too_small: GrantsTooLittle, BLACK_BOX, THREE => WrongStats, "only 15", "alloc a 16";
    walk_shows_live_block: WalksLiveBlock, BLACK_BOX, THREE => WrongStats, "`a` is live", "alloc a 16";
    walk_shows_range_twice: WalksTwice, BLACK_BOX, THREE => WrongStats, "twice", "";
    walk_hides_what_is_not_lost: WalkSkipsFirst, OPEN, "heap 64; alloc a 16; alloc b 16; free a" => WrongStats, "leave out 16 bytes", "free a";
    self_check: FailsSelfCheck, BLACK_BOX, THREE => WrongStats, "a broken link", "free a";
    false_oom: Refuses, OPEN, THREE => FalseOom, "gap at 16..256", "alloc b 33";
    promised_region_declined: PromisesTinyHeap, BLACK_BOX, "heap 8" => FalseOom, "8 bytes was declined", "";
    first_fit: SkipsFirstHole, OPEN, SNUG_HOLE => BrokenPolicy, "first fit", "alloc e 33";
    best_fit: ClaimsBestFit, OPEN, HOLES => BrokenPolicy, "best fit is the gap at 112..160", "alloc e 33";
    requested_address: IgnoresAddress, BLACK_BOX, "heap 256; alloc a 8 at 64" => BrokenPolicy, "offset 64", "alloc a 8 at 64";
    realloc_in_place: AlwaysMoves, OPEN, RESIZE => BrokenPolicy, "fits where it was", "realloc a 40";
    panic: Panics, BLACK_BOX, THREE => Panic, "the trigger (", "alloc b 33";
    crash: Aborts, BLACK_BOX, THREE => Crash, "SIGABRT", "alloc b 33";
    hang_while_running: Spins, BLACK_BOX, THREE => Hang, "allocating", "alloc b 33";
    hang_while_blocked: Sleeps, BLACK_BOX, THREE => Hang, "allocating", "alloc b 33";
}

#[test]
fn a_refusal_that_nothing_promises_against_is_no_finding() {
    assert!(run(Refuses, BLACK_BOX, THREE).is_none());
}

#[test]
fn a_steady_leak_shows_the_bytes_that_it_loses() {
    let report = run(SteadyDropsFrees, BLACK_BOX, THREE).unwrap().to_string();
    assert!(report.contains("Lost in the first round: 16..64 "), "{report}");
}

#[test]
fn generated_regions_also_lie_below_the_first() {
    let outcome = Harness::new(&twisted(IgnoresLowFrees, BLACK_BOX)).fuzz(&Campaign::default());
    let shrunk = outcome.unwrap().findings()[0].trace().to_string();
    assert!(shrunk.contains(" below\n"), "{shrunk}");
}

#[test]
fn operations_outside_the_contract_are_counted() {
    let lines = "heap 64; alloc a 0; free a; alloc b 8 at 0; extend 8; alloc c 8; realloc c 0";
    let outcome = Harness::new(&twisted(Sound, BLACK_BOX)).replay(&trace(lines)).unwrap();
    assert_eq!((outcome.skipped(), outcome.ops()), (4, 1));
}

#[test]
fn the_largest_heap_is_mapped_lazily() {
    assert!(run(Sound, OPEN, "heap 64G; alloc a 63G; alloc b 1; realloc a 62G; free b").is_none());
    let finding = run(DropsFrees, OPEN, "heap 64G; alloc a 40G; alloc b 33").unwrap();
    assert_eq!(finding.lost_bytes(), Some(48));
}
