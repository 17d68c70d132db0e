//! Says what makes an answer approximate.

use heapfuzz::__internal::counted;

use super::replay::Results;
use super::{Options, Program};
use crate::stats::Format;

pub(super) fn notes(program: &Program<'_>, options: &Options, measured: &Results) -> Vec<String> {
    let (summary, profile, trial) = (program.log.summary(), &program.profile, &measured.trial);
    let (stats, departures) = (summary.stats, &trial.departures);
    let heaptrack = matches!(stats.format, Format::Heaptrack | Format::HeaptrackRaw);
    let mut notes = Vec::new();
    let mut note = |applies: bool, text: String| notes.extend(applies.then_some(text));

    note(
        profile.lacks_alignment && options.align.is_none(),
        format!(
            "The log gives no alignment for {} requests, so the answer is approximate: {} is \
             assumed (see --align).",
            if stats.format == Format::Valgrind { "plain" } else { "its" },
            measured.usual_align.bytes()
        ),
    );
    note(
        stats.format == Format::Heaptrack,
        "Interpreted heaptrack files lack block identity, so placement and fragmentation are \
         approximate: the newest of like blocks is freed first. Prefer `heaptrack --raw`."
            .into(),
    );
    note(
        heaptrack,
        "heaptrack records no failed requests, and shows a realloc as a free and an allocation."
            .into(),
    );
    if let Some(size) = profile.runtime_block.filter(|_| heaptrack) {
        note(
            true,
            format!("The first block, of {size} bytes, is libstdc++'s, which heaptrack loads."),
        );
    }
    note(
        summary.torn,
        "The log is cut short: its last events, and perhaps the request that failed, are missing."
            .into(),
    );
    note(
        stats.unknown_frees + stats.superseded > 0,
        "Some frees and allocations do not pair up, so the live blocks are approximate.".into(),
    );
    let leaks = program.piles.total_bytes() > 0;
    note(
        leaks && !profile.has_sites,
        "The log has no call sites, so blocks that pile up are told by their sizes.".into(),
    );
    note(
        leaks && stats.frees == 0,
        "The log frees nothing, so a leak cannot be told from data that is still being built."
            .into(),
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
