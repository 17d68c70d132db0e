//! Says what makes an answer approximate.

use heapfuzz::__internal::counted;

use super::flaws::of_log;
use super::options::Options;
use super::program::Study;
use super::replay::Results;
use super::report::Request;
use crate::stats::Format;

pub(super) fn of_replay(study: &Study<'_>, options: &Options, measured: &Results) -> Vec<String> {
    let (summary, profile, trial) = (study.log.summary(), &study.profile, &measured.trial);
    let (stats, departures) = (summary.stats, &trial.departures);
    let mut notes = Vec::new();
    let mut note = |applies: bool, text: String| notes.extend(applies.then_some(text));

    note(
        profile.lacks_alignment && options.align.is_none(),
        format!(
            "The log gives no alignment for {} requests, so the answer is approximate: {} is \
             assumed (see --align).",
            if stats.format == Format::Valgrind { "plain" } else { "its" },
            measured.usual_align
        ),
    );
    for text in of_log(study) {
        note(true, text);
    }
    note(
        measured.is_cut_short,
        "The allocator slows down as holes pile up, so some replays were stopped, and min_heap is \
         rough or missing. One with bounded time, such as rlsf, gives the whole answer."
            .into(),
    );
    note(
        measured.is_own_array,
        format!(
            "The allocator's heap is a static array, which takes {} bytes with its other \
             variables. No other size was tried, not even for min_heap: to try one, build the \
             allocator with it.",
            trial.size
        ),
    );
    note(
        trial.measurement.unused > 0,
        format!(
            "The allocator takes no heap of exactly {} bytes, so {} unused and counted as overhead.",
            trial.size,
            match trial.measurement.unused {
                unused if unused == trial.size => "all of it is".into(),
                unused => format!("{unused} of them are"),
            }
        ),
    );
    for (count, noun, what) in [
        (
            departures.probes_skipped,
            "absurdly large request",
            "that the program survived: left out",
        ),
        (departures.failures_served, "request", "that failed in the log: served here, and undone"),
        (
            departures.growth_declined,
            "`extend` or `region` line",
            "that the allocator declined: left out",
        ),
        (
            departures.addresses_ignored,
            "request",
            "for an address that was not granted: placed anywhere",
        ),
        (
            departures.reallocs_emulated,
            "realloc",
            "on an allocator without it: allocated anew, then freed",
        ),
        (
            departures.refusals_passed.len() as u64,
            "earlier refusal",
            "with no leak behind it: passed over, since a saved finding probes the heap",
        ),
        (profile.zero_sizes, "request", "for 0 bytes: replayed as 1 byte"),
    ] {
        note(count > 0, format!("{} {what}.", counted(count, noun)));
    }
    notes
}

pub(super) fn assumed(request: &Request) -> String {
    format!(
        "The log lacks the size of the request that failed. It is replayed with {}, the least that \
         can have failed, so a heap that fits here may still be too small.",
        counted(request.size, "byte")
    )
}

pub(super) fn stopped(line: u64) -> String {
    format!(
        "The allocator slows down as holes pile up, so its replay was stopped on line {line}. This \
         answer is not about that allocator, and has no min_heap. One with bounded time, such as \
         rlsf, replays the whole log."
    )
}
