//! How soon the engines find a bug, and how they scale.

use heapfuzz::{Campaign, Harness};

use crate::Row;
use crate::timing::race;

pub fn executions_to_the_leak() -> Vec<Row> {
    Vec::new()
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
        measure: "`fuzz --jobs 2` against one job",
        result: format!("{:.2}x", one / two),
        must_reach: "1.7x",
        goal: "1.95x",
        detail: format!("{two:.2} s and {one:.2} s for the same {RUNS} cases"),
    }]
}
