//! Explains the heap that made the log, from the log's own addresses. No allocator is run.

mod heap;
mod history;
mod layout;
mod map;
mod model;
mod regions;
mod survey;
mod verdict;

use std::io;

use heapfuzz::__internal::counted;

use super::evidence::is_nearly_full;
use super::flaws;
use super::program::Study;
use super::report::{Cause, Diagnosis, Explanation, Inferred};
use crate::stats::Format;
use heap::Heap;
pub(super) use heap::HeapSize;

pub(super) fn explain(
    study: &Study<'_>,
    size: HeapSize,
    timeline: bool,
) -> io::Result<Explanation> {
    let heap = Heap::rebuild(study, size)?;
    let survey = &heap.survey;
    let diagnosis = verdict::diagnose(study, &heap)?;
    let has_limit = !heap.is_given && survey.failure.is_some() && !heap.request_is_guessed;
    let inferred = Inferred {
        header: survey.layout.header,
        align: survey.layout.align,
        extent: survey.regions.bytes(),
        start: survey.regions.lowest_address().filter(|_| heap.has_logged_addresses()),
        regions: survey.regions.spans.len(),
        heap_is_given: heap.is_given,
        heap_at_most: has_limit.then(|| heap.size.saturating_add(heap.doubt)),
    };
    let has_trend = survey.failure.is_none() && study.log.summary().stats.format != Format::EspDump;
    let notes = notes(study, size, &heap, &diagnosis);
    Ok(Explanation {
        inferred: Some(inferred),
        trend: has_trend.then(|| history::trend(study, &heap)).transpose()?,
        timeline: timeline.then(|| history::timeline(study, &heap)).transpose()?,
        ..Explanation::new(diagnosis, study.peak_live_bytes(), notes)
    })
}

fn notes(study: &Study<'_>, size: HeapSize, heap: &Heap, found: &Diagnosis) -> Vec<String> {
    let (summary, failure) = (study.log.summary(), heap.survey.failure);
    let mut notes = Vec::new();
    let mut note = |applies: bool, text: String| {
        if applies {
            notes.push(text);
        }
    };

    let why = match size {
        HeapSize::Modelled(_) => "The heap's size is given",
        _ if !summary.has_addresses => "The log has no addresses",
        _ if heap.is_given => "The log's addresses do not fit a heap of this size",
        _ => "The log's blocks overlap",
    };
    note(
        !heap.has_logged_addresses(),
        format!("{why}, so a best-fit model places the blocks, and the gaps are approximate."),
    );
    note(
        heap.request_is_guessed,
        "The size of the request that failed is cut short, or is 0, as FreeRTOS gives it from \
         11.2. The smallest size that fits no gap is assumed."
            .into(),
    );
    let unusable = heap.size - heap.regions.bytes();
    note(
        unusable > heap.size / 50,
        format!(
            "{} of the heap never held a logged block, and cannot have been free. They count as \
             overhead: the allocator's own tables, blocks older than the log, or a wrong size.",
            counted(unusable, "byte")
        ),
    );
    let wanted = heap.survey.taken().saturating_add(heap.need);
    let is_full = |size| is_nearly_full(wanted, size);
    note(
        matches!(found.cause, Cause::HeapTooSmall | Cause::Fragmentation)
            && !heap.is_given
            && is_full(heap.survey.regions.bytes())
                != is_full(heap.size.saturating_add(heap.doubt)),
        "The cause depends on the heap's size, which the log leaves open: it is heap-too-small at \
         the low end and fragmentation at the high end. Give --heap."
            .into(),
    );
    note(
        found.lasts_without_leaks == Some(true) && found.cause == Cause::HeapTooSmall,
        "The log would last without the blocks that pile up, but it stops in a burst that is far \
         larger than they are."
            .into(),
    );
    let others = failure.map_or(0, |failure| failure.others);
    note(others > 0, format!("{} failed too.", counted(others, "other request")));
    note(
        study.failure.is_none() && summary.stats.failed > 0,
        format!(
            "{} of no bytes or of an absurd size failed, and the program went on: left out.",
            counted(summary.stats.failed, "request")
        ),
    );
    note(
        summary.stats.format == Format::Valgrind,
        "The addresses are those of Valgrind's allocator, so the gaps are not the program's own."
            .into(),
    );
    notes.extend(flaws::of_log(study));
    notes
}
