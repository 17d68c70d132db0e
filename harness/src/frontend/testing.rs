//! One-line tests.

use std::path::Path;

use crate::engine::{Campaign, Harness};
use crate::format::trace_files;
use crate::model::{Expect, Trace};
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
/// The cases are the same every time. `HEAPFUZZ_SEED` and `HEAPFUZZ_RUNS` choose others or more.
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
    let (seed, runs) = (setting("HEAPFUZZ_SEED", 0), setting("HEAPFUZZ_RUNS", TEST_RUNS));
    let outcome = match Harness::new(subject).fuzz(&Campaign { seed, runs, ..Campaign::default() })
    {
        Ok(outcome) => outcome,
        Err(error) => panic!("{error}"),
    };
    if let Some(finding) = outcome.findings().first() {
        panic!("\n{finding}Reproduce: HEAPFUZZ_SEED={seed} HEAPFUZZ_RUNS={runs} cargo test\n");
    }
    let name = printable(subject.name());
    assert!(!outcome.granted_nothing(), "{name} granted no request, so nothing was tested");
}

/// Whether the trace gives what its `expect` line says, or no finding if it has none. The error is
/// the report.
pub fn check_expectation(harness: &mut Harness, trace: &Trace) -> Result<(), String> {
    let outcome = harness.replay(trace).map_err(|error| error.to_string())?;
    match (trace.expected().unwrap_or(Expect::Clean), outcome.findings().first()) {
        (Expect::Clean, None) => Ok(()),
        (Expect::Clean, Some(finding)) => Err(finding.abridged(64)),
        (Expect::Finding(kind), Some(finding)) if finding.kind() == kind => Ok(()),
        (expected, Some(finding)) => {
            Err(format!("expected {expected}, but found:\n{}", finding.abridged(64)))
        }
        (expected, None) => Err(format!("expected {expected}, but the trace is clean")),
    }
}

/// Replays every file below `folder`: text traces and raw fuzzer inputs, but no hidden or `.md`
/// files. Each must be clean, or give what its `expect` line says.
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
    let mut failure = |file: &Path| {
        let checked = Trace::read(file).map_err(|error| error.to_string());
        let report = checked.and_then(|trace| check_expectation(&mut harness, &trace)).err()?;
        Some(format!("\n--- {}\n{report}\n", shell_word(file)))
    };
    let failures: String = files.iter().filter_map(|file| failure(file)).collect();
    assert!(failures.is_empty(), "{failures}");
}
