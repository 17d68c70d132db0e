//! How soon the engines find a bug, and how they scale.

use std::path::Path;
use std::process::Command;

use heapfuzz::{Campaign, Harness};

use crate::checkout::Checkout;
use crate::libfuzzer::{executions, fuzz};
use crate::row::Row;
use crate::timing::race;

/// Runs plain `cargo fuzz` on `linked_list_allocator` 0.10.3 from an empty corpus. That version
/// also panics on huge sizes, which is passed over.
pub fn executions_to_the_leak() -> Vec<Row> {
    let folder = Path::new("regressions/linked-list-allocator/fuzz");
    let program = Checkout::this().fuzz_target(folder, "linked_list_allocator_0_10_3");
    let executions_with = |seed| {
        let mut command = Command::new(&program);
        command.env("HEAPFUZZ_IGNORE", "panic");
        let log = fuzz(command, seed, 60).log;
        assert!(log.contains("\nleak in "), "it found no leak:\n{log}");
        executions(&log)
    };
    let mut counts: Vec<u64> = (1..=9).map(executions_with).collect();
    counts.sort_unstable();
    vec![Row::new(
        "libFuzzer executions to the leak in 0.10.3, median of 9 seeds",
        counts[counts.len() / 2].to_string(),
        format!("{counts:?}"),
    )]
}

pub fn two_jobs() -> Vec<Row> {
    const RUNS: u64 = 100_000;
    let subject = heapfuzz_subjects::find("linked_list_allocator").expect("it is in the catalog");
    let fuzz = |jobs: usize| {
        let mut campaign = Campaign::default();
        (campaign.runs, campaign.jobs) = (RUNS, jobs);
        assert_eq!(Harness::new(&subject).fuzz(&campaign).expect("workers").runs(), RUNS);
    };
    let [one, two] = race(3, [&mut || fuzz(1), &mut || fuzz(2)]);
    vec![Row::new(
        "`fuzz --jobs 2` against one job",
        format!("{:.2}x", one / two),
        format!("{two:.2} s and {one:.2} s for the same {RUNS} cases"),
    )]
}
