//! What a log lacks, whichever heap it is explained on.

use heapfuzz::__internal::counted;

use super::program::Study;
use crate::stats::Format;

pub(super) fn of_log(study: &Study<'_>) -> Vec<String> {
    let (summary, profile) = (study.log.summary(), &study.profile);
    let stats = summary.stats;
    let heaptrack = matches!(stats.format, Format::Heaptrack | Format::HeaptrackRaw);
    let mut notes = Vec::new();
    let mut note = |applies: bool, text: String| notes.extend(applies.then_some(text));

    note(
        summary.boots > 1,
        format!("This is boot {} of {} (see --boot).", summary.boot, summary.boots),
    );
    note(
        study.log.removed_header() > 0,
        format!(
            "The log's sizes include a header, as those of FreeRTOS's hooks do, so {} bytes are \
             taken off each (see --included-header).",
            study.log.removed_header()
        ),
    );
    note(
        stats.format == Format::EspDump,
        "A dump lists blocks, but not when they were freed or what failed, so it gives no peak and \
         no order to replay. Only who holds the live bytes is certain."
            .into(),
    );
    note(
        summary.unreadable_lines > 0,
        format!(
            "{} could not be read, so records may be missing.",
            counted(summary.unreadable_lines, "line")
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
    let leaks = study.piles.total_bytes() > 0;
    note(
        leaks && profile.first_site.is_none(),
        "The log has no call sites, so blocks that pile up are told by their sizes.".into(),
    );
    let site = profile.first_site.and_then(|site| study.log.site_name(site));
    note(
        site.is_some_and(|site| site.starts_with("0x")),
        "Call sites are shown as addresses. With the build that made the log, --elf turns them \
         into functions and lines."
            .into(),
    );
    note(
        profile.first_site.is_some() && !profile.has_several_sites && study.failure.is_some(),
        "Every block has the same call site. If that is a wrapper, it can hide a leak: log the \
         wrapper's caller, or see --wrapper."
            .into(),
    );
    note(
        leaks && stats.frees == 0,
        "The log frees nothing, so a leak cannot be told from data that is still being built."
            .into(),
    );
    notes
}
