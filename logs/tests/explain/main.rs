//! Tests of the diagnosis, on logs that are built to have a known cause.

mod allocator_leaks;
mod causes;
mod heap_sizes;
mod heaps;
mod logged;
mod program_leaks;

use std::fmt::Write;

use heapfuzz::Subject;
use heapfuzz_allocators::{BestFit, Buddy, HoleList, SlabHeap};
use heapfuzz_logs::{Account, Diagnosis, ExplainError, Explanation, Options, Program, Recording};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Writes an mtrace log.
#[derive(Default)]
struct Log {
    text: String,
    blocks: usize,
}

impl Log {
    fn alloc(&mut self, site: &str, size: usize) -> usize {
        self.blocks += 1;
        let caller = if site.is_empty() { String::new() } else { format!("@ {site} ") };
        writeln!(self.text, "{caller}+ {:#x} {size:#x}", self.blocks << 4).unwrap();
        self.blocks
    }

    fn allocs(&mut self, site: &str, size: usize, count: usize) -> Vec<usize> {
        (0..count).map(|_| self.alloc(site, size)).collect()
    }

    fn free(&mut self, blocks: impl IntoIterator<Item = usize>) {
        for block in blocks {
            writeln!(self.text, "- {:#x}", block << 4).unwrap();
        }
    }

    /// Allocates a block and frees it again, so many times.
    fn churn(&mut self, site: &str, size: usize, count: usize) {
        for _ in 0..count {
            let block = self.alloc(site, size);
            self.free([block]);
        }
    }
}

/// A working set of about 30 blocks that comes and goes.
fn random_log(seed: u64) -> String {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (mut log, mut live) = (Log::default(), Vec::new());
    for _ in 0..300 {
        if rng.random_range(0..60) < live.len() {
            log.free([live.swap_remove(rng.random_range(0..live.len()))]);
        } else {
            let scale = rng.random_range(4..13);
            live.push(log.alloc("", rng.random_range(0..1 << scale)));
        }
    }
    log.text
}

fn hole_list() -> Subject {
    Subject::of::<HoleList>("hole-list")
}

/// With books and without, with headers and without.
fn sound_subjects() -> [Subject; 6] {
    [
        hole_list(),
        Subject::of::<BestFit>("best-fit"),
        Subject::of::<Buddy>("buddy"),
        Subject::of::<SlabHeap>("slab-heap"),
        heaps::subject::<heaps::Sound>(),
        heaps::subject::<heaps::Headers>(),
    ]
}

fn try_explain(
    subject: &Subject,
    log: &str,
    heap: Option<usize>,
) -> Result<Explanation, ExplainError> {
    let recording = Recording::read(log.as_bytes(), &mut |_| {}).unwrap();
    let options = Options { heap, align: None, timeline: true };
    Program::study(&recording)?.explain(subject, &options, &mut |_, _| {})
}

fn explain(subject: &Subject, log: &str, heap: Option<usize>) -> Explanation {
    let explanation = try_explain(subject, log, heap).unwrap();
    let Account { live, overhead, free, lost } = explanation.diagnosis.bytes;
    assert_eq!(live + overhead + free + lost, explanation.diagnosis.heap);
    explanation
}

fn diagnose(subject: &Subject, log: &str, heap: usize) -> Diagnosis {
    let diagnosis = explain(subject, log, Some(heap)).diagnosis;
    assert_eq!(diagnosis.heap, heap);
    diagnosis
}

fn trace(body: &str) -> String {
    format!("heapfuzz-trace 1\n{}\n", body.replace("; ", "\n"))
}
