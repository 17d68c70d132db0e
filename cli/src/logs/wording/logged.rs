//! What is said only of the heap in the log: what was inferred, and where it is heading.

use heapfuzz_logs::{Explanation, Inferred, Trend};

use super::numbers::{bytes, count, exact_bytes, number, size};
use crate::console::grouped;

pub(in crate::logs) const INFERRED_TITLE: &str = "Inferred from the log";

fn narrow(value: u64) -> usize {
    value.try_into().unwrap_or(usize::MAX)
}

pub(in crate::logs) fn inferred(explanation: &Explanation, inferred: &Inferred) -> Vec<String> {
    let Inferred { header, align, extent, start, regions, heap_is_given, heap_at_most } = *inferred;
    let mut lines = vec![match header {
        Some(0) => format!("Blocks have no header, and are aligned to {align}."),
        Some(header) => format!(
            "Each block has a header of {}, and is aligned to {align}.",
            bytes(narrow(header))
        ),
        None => format!(
            "No neighbours show a header, so none is assumed. Blocks are aligned to {align}."
        ),
    }];
    if let Some(start) = start {
        let parts =
            if regions > 1 { format!(", in {}", count(regions, "region")) } else { String::new() };
        lines.push(format!("Blocks have covered {} from {start:#x}{parts}.", size(narrow(extent))));
    }
    if !heap_is_given {
        let heap = explanation.diagnosis.heap;
        let taken = if heap as u64 == extent { "that extent".into() } else { bytes(heap) };
        let limit = heap_at_most.map(|most| {
            format!(" Above {} it would have served the request.", bytes(narrow(most)))
        });
        lines.push(format!(
            "The heap's size is taken to be {taken} (see --heap).{}",
            limit.unwrap_or_default()
        ));
    }
    lines.push(format!(
        "The log's peak of live bytes is {}.",
        exact_bytes(explanation.peak_live_bytes)
    ));
    lines
}

pub(in crate::logs) fn trend_levels(trend: &Trend) -> String {
    let [first, last] =
        [trend.floor.get(1), trend.floor.last()].map(|level| level.copied().unwrap_or(0));
    format!("bytes in use: {} early in the run, {} at its end", number(first), number(last))
}

pub(in crate::logs) fn forecast(trend: &Trend) -> String {
    let rate = match trend.growth_per_1000_events {
        0.0 => {
            return "Use is steady, so nothing in this log says that the heap would run out."
                .into();
        }
        rate @ ..10.0 => format!("{rate} bytes"),
        rate => bytes(rate.round() as usize),
    };
    let after = |events: u64| {
        let logs = events as f64 / trend.events.max(1) as f64;
        format!(
            "after about {} more events, which is {logs:.1} times the length of this log",
            grouped(events)
        )
    };
    let end = match trend.runs_out_after_events {
        Some(events) => format!(
            "At that rate the heap would run out {}. Gaps between the blocks can bring that forward.",
            after(events)
        ),
        None => {
            let used = trend.floor.last().copied().unwrap_or(0);
            format!(
                "At that rate it doubles {}. Give --heap to learn when the heap would run out.",
                after((used as f64 * 1000.0 / trend.growth_per_1000_events) as u64)
            )
        }
    };
    format!("Use grows by {rate} in every 1,000 events. {end}")
}
