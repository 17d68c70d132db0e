//! From the evidence to the causes of a failure.

#[cfg(test)]
mod tests;

use super::evidence::{Evidence, Source, is_notable};
use super::report::Cause;

struct Rule {
    /// What its test knows it by.
    #[cfg_attr(not(test), expect(dead_code))]
    name: &'static str,
    applies: fn(&Evidence) -> bool,
    cause: Cause,
}

/// The first rule that applies gives the main cause. Each has a test in `tests.rs`.
const RULES: &[Rule] = &[
    Rule {
        name: "no heap could serve the request",
        applies: |evidence| evidence.is_unsupported,
        cause: Cause::UnsupportedRequest,
    },
    Rule {
        name: "a replay has lost the bytes that would serve",
        applies: |evidence| evidence.lost_bytes_would_serve && evidence.source == Source::Replay,
        cause: Cause::AllocatorLeak,
    },
    Rule {
        name: "the log shows a gap that would serve, and little piles up",
        applies: |evidence| evidence.lost_bytes_would_serve && evidence.pile_is_small(),
        cause: Cause::AllocatorLeak,
    },
    Rule {
        name: "the log lasts without the pile, and that proves something",
        applies: |evidence| {
            evidence.pile.log_lasts_without
                && evidence.pile.bytes > 0
                && !evidence.pile_is_left_of_batch()
                && !evidence.log_stops_in_burst()
        },
        cause: Cause::ProgramLeak,
    },
    Rule {
        name: "the pile weighs most",
        applies: |evidence| evidence.weighs_most(Cause::ProgramLeak),
        cause: Cause::ProgramLeak,
    },
    Rule {
        name: "the log shows a gap that would serve",
        applies: |evidence| evidence.lost_bytes_would_serve,
        cause: Cause::AllocatorLeak,
    },
    Rule {
        name: "the lost bytes weigh most",
        applies: |evidence| evidence.weighs_most(Cause::AllocatorLeak),
        cause: Cause::AllocatorLeak,
    },
    Rule {
        name: "the scattered free bytes weigh most",
        applies: |evidence| evidence.weighs_most(Cause::Fragmentation),
        cause: Cause::Fragmentation,
    },
    Rule { name: "nothing else explains it", applies: |_| true, cause: Cause::HeapTooSmall },
];

pub(super) struct Causes {
    pub main: Cause,
    /// Weightiest first.
    pub contributing: Vec<Cause>,
}

fn deciding_rule(evidence: &Evidence) -> &'static Rule {
    RULES.iter().find(|rule| (rule.applies)(evidence)).expect("the last rule always applies")
}

/// Whether `cause` is worth naming beside the main one.
fn contributes(cause: Cause, evidence: &Evidence) -> bool {
    match cause {
        Cause::AllocatorLeak => match evidence.source {
            Source::Log => evidence.lost_bytes_would_serve,
            Source::Replay => evidence.shares.lost > 0,
        },
        Cause::ProgramLeak => {
            evidence.pile.pins_a_gap || is_notable(evidence.shares.leaked, evidence.heap)
        }
        Cause::Fragmentation => evidence.fresh_heap_would_serve && !evidence.lost_bytes_would_serve,
        Cause::HeapTooSmall => {
            evidence.working_set_is_too_large && evidence.is_cramped() && !evidence.is_unsupported
        }
        Cause::UnsupportedRequest | Cause::Fits => false,
    }
}

pub(super) fn causes(evidence: &Evidence) -> Causes {
    let main = deciding_rule(evidence).cause;
    let mut contributing = match evidence.source {
        // Not all of its shares are measured.
        Source::Log => vec![Cause::AllocatorLeak, Cause::ProgramLeak, Cause::Fragmentation],
        Source::Replay => evidence.by_share().to_vec(),
    };
    contributing.retain(|&cause| cause != main && contributes(cause, evidence));
    Causes { main, contributing }
}
