//! The library through its public API.

mod contracts_are_kept;
mod each_check_trips;
mod hot_path_allocates_nothing;
mod leaks;
mod platform;
mod shrinking_is_thorough;
mod stored_formats_keep_their_meaning;
mod text_is_forgiving_and_exact;
mod threads;
mod traces_round_trip;
mod twisted;

use heapfuzz::{Campaign, Finding, Harness, Kind, Outcome, Subject, Trace};

/// A trace from its lines after the header, with `;` for a line break.
fn trace(lines: &str) -> Trace {
    format!("heapfuzz-trace 1\n{}", lines.replace(';', "\n")).parse().unwrap()
}

fn fuzz(subject: &Subject, runs: u64) -> Outcome {
    fuzz_ignoring(subject, runs, &[])
}

fn fuzz_ignoring(subject: &Subject, runs: u64, ignored: &[Kind]) -> Outcome {
    let mut campaign = Campaign::default();
    (campaign.seed, campaign.runs) = (1, runs);
    Harness::new(subject).ignoring(ignored).fuzz(&campaign).unwrap()
}

#[track_caller]
fn assert_clean(subject: &Subject, runs: u64) {
    let outcome = fuzz(subject, runs);
    let reports: String = outcome.findings().iter().map(ToString::to_string).collect();
    assert!(reports.is_empty() && !outcome.is_untested() && outcome.runs() == runs, "{reports}");
}

/// The search finds this kind, and shrinks it to at most `ops` operations.
#[track_caller]
fn assert_finds(subject: &Subject, kind: Kind, ops: usize) -> Finding {
    // One fault can have several true findings, and a seed may meet any of them first.
    let others: Vec<Kind> = Kind::ALL.iter().copied().filter(|&other| other != kind).collect();
    let finding =
        fuzz_ignoring(subject, 3000, &others).findings().first().expect("a finding").clone();
    assert!(finding.kind() == kind && finding.trace().len() <= ops, "{finding}");
    finding
}
