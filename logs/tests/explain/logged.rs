//! The heap in the log, rebuilt from its addresses.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;

use heapfuzz_logs::{Account, Cause, Explanation, Options, Program, Recording};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Log, trace};

const BASE: usize = 0x2000_0000;
const HEAP: usize = 32 << 10;

/// A first-fit heap of `HEAP` bytes that logs its calls.
struct Device {
    header: usize,
    align: usize,
    /// The end of each block, by its start.
    blocks: BTreeMap<usize, usize>,
    text: String,
    rng: Xoshiro256PlusPlus,
    frames: VecDeque<usize>,
}

impl Device {
    fn new() -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(1);
        Self {
            header: 8,
            align: 8,
            blocks: BTreeMap::new(),
            text: String::new(),
            rng,
            frames: VecDeque::new(),
        }
    }

    fn alloc(&mut self, site: &str, size: usize) -> Option<usize> {
        let need = (size + self.header).next_multiple_of(self.align);
        let starts = [0].into_iter().chain(self.blocks.values().copied());
        let mut gaps = starts.zip(self.blocks.keys().copied().chain([HEAP]));
        let start = gaps.find(|(start, end)| end - start >= need).map(|(start, _)| start);
        self.blocks.extend(start.map(|start| (start, start + need)));
        let address = start.map_or(0, |start| BASE + start + self.header);
        writeln!(self.text, "@ {site} + {address:#x} {size:#x}").unwrap();
        start
    }

    fn free(&mut self, start: usize) {
        self.blocks.remove(&start);
        writeln!(self.text, "- {:#x}", BASE + start + self.header).unwrap();
    }

    /// One step of a working set of so many frames, of about 300 bytes each.
    fn work(&mut self, frames: usize) -> Option<()> {
        if self.frames.len() >= frames {
            let at = self.rng.random_range(0..frames.min(8));
            let frame = self.frames.remove(at).unwrap();
            self.free(frame);
        }
        let size = self.rng.random_range(200..400);
        self.alloc("frame", size).map(|frame| self.frames.push_back(frame))
    }

    /// Works, and leaks a block from `site` in the steps that `leaks` picks, up to a refusal.
    fn leak(
        mut self,
        frames: usize,
        site: &str,
        size: usize,
        leaks: impl Fn(usize) -> bool,
    ) -> Self {
        let mut steps = 0..;
        steps.find(|&step| {
            self.work(frames).is_none() || leaks(step) && self.alloc(site, size).is_none()
        });
        self
    }
}

fn explain(log: &str, heap: Option<usize>) -> Explanation {
    let mut recording = Recording::read(log.as_bytes(), &mut |_| {}).unwrap();
    recording.remove_header(recording.summary().included_header);
    let options = Options { heap, align: None, timeline: true };
    let found = Program::study(&recording).unwrap().explain_logged(&options).unwrap();
    let Account { live, overhead, free, lost } = found.diagnosis.bytes;
    assert_eq!(live + overhead + free + lost, found.diagnosis.heap);
    found
}

/// The cause and the first leak's site, which must not depend on whether the size is given.
fn verdict(device: &Device) -> (Cause, Option<String>) {
    let [inferred, given] = [None, Some(HEAP)].map(|heap| {
        let found = explain(&device.text, heap).diagnosis;
        (found.cause, found.leaks.first().and_then(|leak| leak.site.clone()))
    });
    assert_eq!(inferred, given);
    given
}

fn leak_at(site: &str) -> (Cause, Option<String>) {
    (Cause::ProgramLeak, Some(site.into()))
}

#[test]
fn the_header_and_the_extent_are_inferred() {
    for (header, align) in [(0, 8), (4, 4), (8, 4), (8, 8), (12, 4), (16, 16)] {
        let device = Device { header, align, ..Device::new() }.leak(40, "topic", 30, |_| true);
        let found = explain(&device.text, None);
        let inferred = found.inferred.unwrap();
        assert_eq!((inferred.header, inferred.align), (Some(header as u64), align as u64));
        assert_eq!(inferred.start, Some(BASE as u64));
        assert!((inferred.extent..=inferred.heap_at_most.unwrap()).contains(&(HEAP as u64)));
        let used: usize = device.blocks.iter().map(|(start, end)| end - start).sum();
        let bytes = found.diagnosis.bytes;
        assert!((used..used + HEAP / 50).contains(&(bytes.live + bytes.overhead)), "{bytes:?}");
    }
}

#[test]
fn a_leak_is_the_cause_however_large_the_working_set() {
    for frames in [5, 50, 90] {
        assert_eq!(
            verdict(&Device::new().leak(frames, "topic", 30, |step| step % 9 == 0)),
            leak_at("topic")
        );
    }
}

#[test]
fn a_leak_may_be_rare_late_or_of_a_few_large_blocks() {
    assert_eq!(
        verdict(&Device::new().leak(70, "frame", 300, |step| step % 200 == 0)),
        leak_at("frame")
    );
    assert_eq!(
        verdict(&Device::new().leak(40, "late", 100, |step| step > 9000 && step % 4 == 0)),
        leak_at("late")
    );
    assert_eq!(
        verdict(&Device::new().leak(20, "image", 4000, |step| step % 300 == 0)),
        leak_at("image")
    );
}

#[test]
fn a_leak_is_found_though_the_device_goes_on_long_after_it_failed() {
    let mut device = Device::new().leak(30, "topic", 100, |step| step % 4 == 0);
    for _ in 0..5000 {
        device.work(20);
    }
    assert_eq!(verdict(&device), leak_at("topic"));
}

#[test]
fn a_burst_is_a_heap_too_small_even_beside_a_trickle() {
    for trickles in [false, true] {
        let mut device = Device::new();
        for step in 0..3000 {
            device.work(20);
            if trickles && step % 100 == 0 {
                device.alloc("statistics", 24);
            }
        }
        while device.alloc("upload", 500).is_some() {}
        assert_eq!(verdict(&device).0, Cause::HeapTooSmall);
    }
}

#[test]
fn a_working_set_that_is_still_building_up_is_no_leak() {
    let mut device = Device::new();
    while device.work(usize::MAX).is_some() {
        if device.rng.random_range(0..150) < device.frames.len() {
            let frame = device.frames.remove(device.rng.random_range(0..device.frames.len()));
            device.free(frame.unwrap());
        }
    }
    assert_eq!(verdict(&device), (Cause::HeapTooSmall, None));
}

#[test]
fn small_blocks_between_the_gaps_are_the_pins() {
    for (pairs, request, steps) in [(55, 8000, 300), (55, 8000, 0), (34, 18_000, 300)] {
        let mut device = Device::new();
        let pair = |_| (device.alloc("scan", 480), device.alloc("peer", 24)).0.unwrap();
        let scans: Vec<_> = (0..pairs).map(pair).collect();
        for scan in scans {
            device.free(scan);
        }
        (0..steps).for_each(|_| device.work(1).unwrap());
        assert_eq!(device.alloc("handshake", request), None);
        assert_eq!(verdict(&device).0, Cause::Fragmentation);
        let pins = explain(&device.text, Some(HEAP)).diagnosis.pins.unwrap().blocks;
        assert!(pins.iter().all(|pin| pin.site.as_deref() == Some("peer")), "{pins:?}");
    }
}

#[test]
fn a_refusal_beside_an_ample_gap_is_the_allocators() {
    let log = "+ 0x20000008 0x1000\n+ 0x20001010 0x10\n- 0x20000008\n+ 0x0 0x100\n";
    let found = explain(log, None).diagnosis;
    assert_eq!((found.cause, found.bytes.lost), (Cause::AllocatorLeak, 0x1008));
    assert_eq!(
        explain(&format!("- 0x20000400\n{log}"), None).diagnosis.cause,
        Cause::Fragmentation
    );
}

#[test]
fn separate_regions_are_counted_without_the_space_between() {
    let log = "+ 0x20000008 0x3f8\n+ 0x20000408 0x3f8\n+ 0x60000008 0x7f8\n+ 0x0 0x100\n";
    let found = explain(log, None);
    assert_eq!((found.diagnosis.heap, found.inferred.unwrap().regions), (4096, 2));
}

#[test]
fn hooks_have_their_header_taken_off_and_may_give_no_size_for_the_failure() {
    let log =
        "+ 0x20000008 0x400\n+ 0x20000408 0x400\n+ 0x20000808 0x20\n- 0x20000808 0x20\n+ 0x0 0x0\n";
    let found = explain(log, None).diagnosis;
    assert_eq!((found.cause, found.failure.unwrap().size), (Cause::HeapTooSmall, 25));
    assert_eq!(found.bytes, Account { live: 2032, overhead: 16, free: 32, lost: 0 });
}

#[test]
fn the_forecast_is_when_the_heap_really_runs_out() {
    let whole = Device::new().leak(20, "topic", 40, |step| step % 5 == 0).text;
    let events = whole.lines().count();
    let start: String = whole.split_inclusive('\n').take(events / 4).collect();
    let found = explain(&start, Some(HEAP));
    assert_eq!(
        (found.diagnosis.cause, found.diagnosis.contributing),
        (Cause::Fits, vec![Cause::ProgramLeak])
    );
    let forecast = events / 4 + found.trend.unwrap().runs_out_after_events.unwrap() as usize;
    // The gaps between the blocks make the real failure come a little before the heap is full.
    assert!((events..events + events / 5).contains(&forecast), "{forecast} against {events}");

    let mut steady = Device::new();
    (0..2000).for_each(|_| steady.work(20).unwrap());
    assert_eq!(explain(&steady.text, Some(HEAP)).trend.unwrap().runs_out_after_events, None);
}

#[test]
fn a_small_pile_does_not_hide_faster_growth_beside_it() {
    // The queue's blocks are freed at the end, so only the topics pile up.
    let (mut device, mut queue) = (Device::new(), Vec::new());
    for _ in 0..64 {
        device.alloc("topic", 8).unwrap();
        queue.push(device.alloc("queue", 232).unwrap());
    }
    for block in queue {
        device.free(block);
    }
    let found = explain(&device.text, Some(HEAP));
    assert_eq!(found.diagnosis.leaks.len(), 1);
    // Two events take 256 bytes, and half of the heap is left.
    let trend = found.trend.unwrap();
    assert_eq!((trend.growth_per_1000_events, trend.runs_out_after_events), (128e3, Some(128)));
}

#[test]
fn a_failure_on_a_last_line_without_its_ending_is_explained() {
    let whole = Device::new().leak(20, "topic", 40, |_| true).text;
    let (start, _) = whole.split_once("+ 0x0 ").unwrap();
    let size = |last: &str| {
        let found = explain(&format!("{start}+ 0x0 {last}"), None).diagnosis;
        assert_eq!((found.cause, found.bytes.lost), (Cause::ProgramLeak, 0), "{last}");
        (found.failure.unwrap().size, found.largest_free)
    };
    assert_eq!(size("0x400").0, 0x400);
    // So small a request would have been served, so it has lost its digits.
    let (guessed, largest_free) = size("0x4");
    assert_eq!(guessed + 8, largest_free + 1);
    assert_eq!(explain(&format!("{start}+ 0x0"), None).diagnosis.cause, Cause::Fits);
}

#[test]
fn call_sites_that_say_little_get_a_note() {
    let has_note =
        |log: &str, text| explain(log, None).notes.iter().any(|note| note.contains(text));
    let named = Device::new().leak(20, "topic", 40, |_| true).text;
    assert!(!has_note(&named, "--elf") && !has_note(&named, "--wrapper"));
    assert!(has_note(&named.replace("frame", "0x8001235"), "--elf"));
    assert!(has_note(&named.replace("frame", "topic"), "--wrapper"));
}

#[test]
fn a_model_places_the_blocks_where_the_addresses_are_missing_or_do_not_fit() {
    let found = explain(
        &trace("heap 1K; alloc a 400; alloc b 8; alloc c 400; free a; free c; alloc d 700"),
        None,
    );
    assert_eq!(
        (found.diagnosis.cause, found.diagnosis.failure.unwrap().line),
        (Cause::Fragmentation, 8)
    );

    let found =
        explain(&Device::new().leak(20, "topic", 40, |_| true).text, Some(HEAP / 2)).diagnosis;
    assert_eq!((found.cause, found.failure.unwrap().failed_in_log), (Cause::ProgramLeak, false));

    let mut overlapping = Log::default();
    overlapping.allocs("work", 1000, 3);
    assert_eq!(explain(&overlapping.text, None).diagnosis.bytes.live, 3000);
}

#[test]
fn absurd_sizes_are_survived() {
    let most = "0xffffffffffffffff";
    for log in [
        format!("+ 0x10 {most}\n+ {most} {most}\n+ 0x0 0x8\n"),
        "= Start\n".into(),
        "+ 0x0 0x8\n".into(),
    ] {
        for heap in [None, Some(1), Some(4096)] {
            explain(&log, heap);
        }
    }
    let negative = explain("+ 0x20000008 0x10\n+ 0x0 0xfffffff0\n", None);
    assert_eq!(negative.diagnosis.cause, Cause::UnsupportedRequest);
}
