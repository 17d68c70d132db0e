//! For each rule, evidence on which it decides, and the nearest on which a later one does.

use super::{RULES, causes, deciding_rule};
use crate::explain::evidence::{Evidence, Pile, Shares, Source};
use crate::explain::report::Cause::{self, *};

/// A heap of 1,000 bytes that is half free, and where nothing piles up.
fn scattered(source: Source) -> Evidence {
    Evidence {
        source,
        heap: 1000,
        shares: Shares { scattered: 500, working: 500, ..Shares::default() },
        pile: Pile::default(),
        is_unsupported: false,
        lost_bytes_would_serve: false,
        fresh_heap_would_serve: true,
        nearly_full: false,
        later_peak_is_too_high: false,
        working_set_is_too_large: false,
        log_ends_here: false,
        burst: 0,
    }
}

/// The same heap with so many bytes in the pile and in other blocks.
fn piled(source: Source, leaked: u64, working: u64) -> Evidence {
    Evidence {
        shares: Shares { scattered: 1000 - leaked - working, working, leaked, lost: 0 },
        pile: Pile { bytes: leaked, ..Pile::default() },
        nearly_full: leaked + working > 850,
        ..scattered(source)
    }
}

fn lasting(mut evidence: Evidence) -> Evidence {
    evidence.pile.log_lasts_without = true;
    evidence
}

fn losing(evidence: Evidence) -> Evidence {
    Evidence { lost_bytes_would_serve: true, ..evidence }
}

fn with_lost(lost: u64) -> Evidence {
    let shares = Shares { scattered: 300, working: 700 - lost, leaked: 0, lost };
    Evidence { shares, ..scattered(Source::Replay) }
}

/// Makes a test of each row, and one that no row lacks its test.
macro_rules! rows {
    ($($test:ident: $name:literal gives $cause:ident, on $on:expr, not on $not_on:expr;)*) => {
        $(#[test]
        fn $test() {
            for evidence in $on {
                assert_eq!(deciding_rule(&evidence).name, $name);
                assert_eq!(causes(&evidence).main, $cause);
            }
            for evidence in $not_on {
                assert_ne!(deciding_rule(&evidence).name, $name);
            }
        })*

        #[test]
        fn each_rule_has_its_test() {
            let names: Vec<&str> = RULES.iter().map(|rule| rule.name).collect();
            assert_eq!(names, [$($name),*]);
        }
    };
}

rows! {
    an_unsupported_request: "no heap could serve the request" gives UnsupportedRequest,
        on [Evidence { is_unsupported: true, ..losing(lasting(piled(Source::Replay, 800, 100))) }],
        not on [scattered(Source::Replay)];

    a_measured_loss: "a replay has lost the bytes that would serve" gives AllocatorLeak,
        on [losing(lasting(piled(Source::Replay, 800, 100)))],
        not on [losing(scattered(Source::Log)), with_lost(400)];

    a_gap_beside_a_small_pile: "the log shows a gap that would serve, and little piles up" gives AllocatorLeak,
        on [losing(lasting(piled(Source::Log, 99, 500)))],
        not on [losing(lasting(piled(Source::Log, 100, 500)))];

    a_log_that_lasts: "the log lasts without the pile, and that proves something" gives ProgramLeak,
        on [
            lasting(piled(Source::Replay, 10, 500)),
            losing(lasting(piled(Source::Log, 100, 500))),
            Evidence { burst: 400, ..lasting(piled(Source::Log, 10, 500)) },
        ],
        not on [
            piled(Source::Log, 10, 500),
            lasting(scattered(Source::Log)),
            Evidence { burst: 400, log_ends_here: true, ..lasting(piled(Source::Log, 10, 500)) },
            Evidence {
                pile: Pile { bytes: 10, log_lasts_without: true, pins_a_gap: true, released_since: 200 },
                ..piled(Source::Log, 10, 500)
            },
        ];

    a_heavy_pile: "the pile weighs most" gives ProgramLeak,
        on [piled(Source::Replay, 600, 100), losing(piled(Source::Log, 451, 450))],
        not on [
            piled(Source::Log, 600, 100),
            piled(Source::Log, 450, 450),
            piled(Source::Replay, 300, 100),
        ];

    a_gap_beside_a_large_pile: "the log shows a gap that would serve" gives AllocatorLeak,
        on [losing(piled(Source::Log, 600, 100))],
        not on [piled(Source::Log, 600, 100)];

    a_heavy_loss: "the lost bytes weigh most" gives AllocatorLeak,
        on [with_lost(301)],
        not on [with_lost(300)];

    scattered_free_bytes: "the scattered free bytes weigh most" gives Fragmentation,
        on [scattered(Source::Log), piled(Source::Replay, 0, 850)],
        not on [
            piled(Source::Log, 0, 851),
            Evidence { later_peak_is_too_high: true, ..piled(Source::Replay, 0, 600) },
        ];

    a_full_heap: "nothing else explains it" gives HeapTooSmall,
        on [
            piled(Source::Log, 0, 851),
            Evidence { fresh_heap_would_serve: false, ..scattered(Source::Replay) },
        ],
        not on [scattered(Source::Replay)];
}

fn contributing(evidence: Evidence) -> Vec<Cause> {
    causes(&evidence).contributing
}

#[test]
fn a_pile_contributes_if_it_is_notable_or_pins_a_gap() {
    let mut slight = piled(Source::Log, 10, 500);
    assert_eq!(contributing(slight), []);
    slight.pile.pins_a_gap = true;
    assert_eq!(contributing(slight), [ProgramLeak]);
    assert_eq!(contributing(piled(Source::Log, 11, 500)), [ProgramLeak]);
}

#[test]
fn a_replay_lists_the_other_causes_by_their_shares() {
    let shares = Shares { scattered: 20, working: 900, leaked: 50, lost: 30 };
    let full = Evidence { shares, later_peak_is_too_high: true, ..scattered(Source::Replay) };
    assert_eq!(contributing(full), [ProgramLeak, AllocatorLeak, Fragmentation]);
    let too_large = Evidence { working_set_is_too_large: true, ..losing(full) };
    assert_eq!(contributing(too_large), [HeapTooSmall, ProgramLeak]);
}
