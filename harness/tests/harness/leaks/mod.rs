//! What a leak is. Each excuse has a sound heap that needs it, and a faulty one that is still caught.

mod listed;
mod of_a_known_size;

use heapfuzz::__internal::Excuse;
use heapfuzz::{Finding, Harness, Kind, Outcome, Subject};

/// `lines` follow the header of a trace, with `;` for a line break.
pub fn replay(subject: &Subject, lines: &str) -> Outcome {
    let trace = format!("heapfuzz-trace 2\n{}", lines.replace(';', "\n")).parse().unwrap();
    Harness::new(subject).replay(&trace).unwrap()
}

#[track_caller]
pub fn assert_settled(subject: &Subject, lines: &str) -> Outcome {
    let outcome = replay(subject, lines);
    assert!(outcome.findings().is_empty() && !outcome.is_untested(), "{outcome:?}");
    outcome
}

#[track_caller]
pub fn assert_excused(subject: &Subject, lines: &str, excuse: Excuse) {
    let excused = assert_settled(subject, lines).excused();
    assert!(excused.contains(&(excuse, 1)), "{excused:?}");
}

#[track_caller]
pub fn assert_caught(subject: &Subject, lines: &str, kind: Kind) -> Finding {
    let outcome = replay(subject, lines);
    let Some(finding) = outcome.findings().first() else { panic!("{outcome:?}") };
    assert_eq!(finding.kind(), kind, "{finding}");
    finding.clone()
}

#[test]
fn the_manual_lists_every_excuse_and_no_other() {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/checks.md");
    let page = std::fs::read_to_string(page).unwrap();
    let (_, section) = page.split_once("### Tolerances").unwrap();
    let section = section.split("\n#").next().unwrap();
    let listed: Vec<&str> = section.lines().filter(|line| line.starts_with("| `")).collect();
    let table: Vec<&str> = Excuse::ALL.iter().map(|excuse| excuse.row()).collect();
    assert_eq!(listed, table);
}

#[test]
fn every_excuse_has_a_test() {
    let tests =
        [include_str!("of_a_known_size.rs"), include_str!("../platform/growth.rs")].concat();
    for excuse in Excuse::ALL {
        assert!(tests.contains(&format!("Excuse::{excuse:?})")), "{excuse:?}");
    }
}
