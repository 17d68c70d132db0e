//! One-line tests.

use std::io::Write;
use std::path::Path;

use crate::engine::{Campaign, Harness};
use crate::error::Error;
use crate::format::trace_files;
use crate::model::{Expect, Trace, ignored_kinds};
use crate::subject::Subject;
use crate::text::{printable, shell_word};

const TEST_RUNS: u64 = 5000;

#[track_caller]
fn setting(variable: &str, default: u64) -> u64 {
    match std::env::var(variable) {
        Ok(text) => {
            text.parse().unwrap_or_else(|_| panic!("{variable} must be a number, not {text:?}"))
        }
        Err(_) => default,
    }
}

/// Runs 5,000 seeded cases, and panics with the report of a shrunk trace if one fails.
///
/// The cases are the same every time. `HEAPFUZZ_SEED` and `HEAPFUZZ_RUNS` choose others or more,
/// and `HEAPFUZZ_IGNORE` lists kinds of finding to pass over.
///
/// ```
/// heapfuzz::assert_sound(&heapfuzz::Subject::of::<heapfuzz_allocators::HoleList>("hole-list"));
/// ```
///
/// # Panics
///
/// On a finding, on an [`Error`](crate::Error), and if no request at all was granted.
#[track_caller]
pub fn assert_sound(subject: &Subject) {
    let seed = setting("HEAPFUZZ_SEED", 0);
    let runs = setting("HEAPFUZZ_RUNS", TEST_RUNS);
    let mut harness = Harness::new(subject).ignoring(&or_panic(ignored_kinds()));
    let outcome = or_panic(harness.fuzz(&Campaign { seed, runs, ..Campaign::default() }));
    let reports: String = outcome.findings().iter().map(|finding| format!("\n{finding}")).collect();
    let build = if outcome.edges() > 0 { "  # built with coverage, as now" } else { "" };
    assert!(
        reports.is_empty(),
        "{reports}Reproduce: HEAPFUZZ_SEED={seed} HEAPFUZZ_RUNS={runs} cargo test{build}\n"
    );
    let name = printable(subject.name());
    if let Some(trace) = outcome.unsettled().first() {
        panic!("untested: {name} keeps losing memory, too slowly to prove a leak, in\n\n{trace}");
    }
    assert!(!outcome.is_untested(), "untested: {name} granted no request, so nothing was tested");
    println!(
        "{name} is clean in {runs} cases\n{}",
        outcome.basis(&outcome.exercised(or_panic(harness.checks())), None).join("\n")
    );
    for warning in outcome.warnings() {
        warn(&name, &warning);
    }
}

#[track_caller]
fn or_panic<T>(result: Result<T, Error>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}

/// Past the capture of a test's output, which nobody reads while the test passes.
fn warn(source: &str, warning: &str) {
    let _ = writeln!(std::io::stderr(), "warning: {source}: {warning}");
}

/// Whether the trace gives what its `expect` line says, or is clean if it has none. The error is
/// the report, and else it gives the warnings.
pub fn check_expectation(harness: &mut Harness, trace: &Trace) -> Result<Vec<String>, String> {
    let outcome = harness.replay(trace).map_err(|error| error.to_string())?;
    let found = match outcome.findings().first() {
        Some(finding) => Expect::Finding(finding.kind()),
        None if outcome.is_untested() => Expect::Untested,
        None => Expect::Clean,
    };
    match (trace.expected().unwrap_or(Expect::Clean), outcome.findings().first()) {
        (Expect::Untested, _) if found == Expect::Untested => Ok(Vec::new()),
        (expected, _) if expected == found => Ok(outcome.warnings()),
        (Expect::Clean, Some(finding)) => Err(finding.abridged(64)),
        (expected, Some(finding)) => {
            Err(format!("expected {expected}, but found:\n{}", finding.abridged(64)))
        }
        (_, None) if found == Expect::Untested => Err(format!(
            "untested: {}. If that is meant, begin the trace with `heapfuzz-trace 2` and `expect untested`",
            outcome.warnings().join("; ")
        )),
        (expected, None) => Err(format!("expected {expected}, but the trace is clean")),
    }
}

/// Replays every file below `folder`: text traces and raw fuzzer inputs, but no hidden or `.md`
/// files. Each must be clean, or give what its `expect` line says. One that the contract rules out
/// wholly fails, unless it says `expect untested`.
///
/// # Panics
///
/// With the report of each file that does not, and if the folder or a file cannot be read.
#[track_caller]
pub fn assert_regressions(subject: &Subject, folder: impl AsRef<Path>) {
    let files = match trace_files(folder.as_ref()) {
        Ok(files) => files,
        Err(error) => panic!("{error}"),
    };
    let mut harness = Harness::new(subject);
    let mut failures = String::new();
    for file in files {
        let checked = match Trace::read(&file) {
            Ok(trace) => check_expectation(&mut harness, &trace),
            Err(error) => Err(error.to_string()),
        };
        match checked {
            Ok(warnings) => {
                for warning in warnings {
                    warn(&shell_word(&file), &warning);
                }
            }
            Err(report) => failures += &format!("\n--- {}\n{report}\n", shell_word(&file)),
        }
    }
    assert!(failures.is_empty(), "{failures}");
}
