//! How soon the engines find a bug, and how they scale.

use std::path::Path;
use std::process::Command;

use heapfuzz::{Campaign, Harness};

use crate::row::Row;
use crate::timing::race;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// Runs plain `cargo fuzz` on `linked_list_allocator` 0.10.3 from an empty corpus. That version
/// also panics on huge sizes, which is passed over.
fn executions_with(seed: u32) -> u64 {
    let scratch = tempfile::tempdir().expect("a scratch folder");
    let output = Command::new("cargo")
        .args(["fuzz", "run", "-s", "none", "--fuzz-dir", "regressions/linked-list-allocator/fuzz"])
        .args(["--target-dir", "fuzz/target", "linked_list_allocator_0_10_3"])
        .arg(scratch.path())
        .args(["--", &format!("-seed={seed}"), "-runs=1000000", "-print_final_stats=1"])
        .arg(format!("-artifact_prefix={}/", scratch.path().display()))
        .env("HEAPFUZZ_IGNORE", "panic")
        .current_dir(Path::new(ROOT))
        .output()
        .expect("cargo runs");
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(log.contains("\nleak in "), "is cargo-fuzz installed? It found no leak:\n{log}");
    let count = log.lines().find_map(|line| line.strip_prefix("stat::number_of_executed_units:"));
    count.and_then(|count| count.trim().parse().ok()).expect("libFuzzer prints its count")
}

pub fn executions_to_the_leak() -> Vec<Row> {
    let mut counts: Vec<u64> = (1..=9).map(executions_with).collect();
    counts.sort_unstable();
    vec![Row {
        measure: "libFuzzer executions to the leak in 0.10.3, median of 9 seeds".into(),
        result: counts[counts.len() / 2].to_string(),
        detail: format!("{counts:?}"),
    }]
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
    vec![Row {
        measure: "`fuzz --jobs 2` against one job".into(),
        result: format!("{:.2}x", one / two),
        detail: format!("{two:.2} s and {one:.2} s for the same {RUNS} cases"),
    }]
}
