//! The tables and lists below the verdict.

use heapfuzz_logs::{Diagnosis, Explanation, Holder, Leak, Pin, Pins};

use super::numbers::{bytes, count, exact_bytes, number, rounded, size};
use super::verdict::{describe, request};
use crate::console::grouped;
use crate::logs::report::Rival;

pub(in crate::logs) fn account_title(found: &Diagnosis) -> &'static str {
    if found.failure.is_some() { "The heap at the failure" } else { "The heap at the peak" }
}

/// Each part's name, bytes and a remark.
pub(in crate::logs) fn account(found: &Diagnosis) -> [(&'static str, usize, String); 4] {
    let unless_zero = |value: usize, text: String| if value > 0 { text } else { String::new() };
    let (account, stranded) = (found.bytes, found.stranded_bytes);
    let probed = if found.probed { ", found by probing" } else { "" };
    let largest = format!("largest piece {}{probed}", number(found.largest_free));
    [
        ("live", account.live, format!("in {}", count(found.live_blocks, "block"))),
        (
            "overhead",
            account.overhead,
            unless_zero(stranded, format!("{} more than on a fresh heap", number(stranded))),
        ),
        ("free", account.free, unless_zero(account.free, largest)),
        ("lost", account.lost, unless_zero(account.lost, format!("gone for good{probed}"))),
    ]
}

pub(in crate::logs) const LEAKS_TITLE: &str =
    "Blocks that pile up (an inference from the whole log)";

pub(in crate::logs) fn leak_origin(leak: &Leak) -> String {
    let sizes = match leak.min_size == leak.max_size {
        true => format!("blocks of {}", bytes(leak.min_size)),
        false => format!("blocks of {} to {}", number(leak.min_size), bytes(leak.max_size)),
    };
    match &leak.site {
        Some(site) => format!("{site}, {sizes}"),
        None => sizes,
    }
}

pub(in crate::logs) fn leak_evidence(leak: &Leak) -> String {
    format!(
        "{} of {} are never freed, {} in all; the pile grows in {} of the run's {} parts",
        grouped(leak.never_freed),
        grouped(leak.allocations),
        bytes(leak.never_freed_bytes),
        leak.growing_parts,
        leak.floor.len()
    )
}

pub(in crate::logs) fn pins_title(pins: &Pins) -> String {
    format!(
        "The request would fit at offset {} but for {}, of {} in all",
        number(pins.offset),
        count(pins.count, "block"),
        bytes(pins.bytes)
    )
}

pub(in crate::logs) fn pin(pin: &Pin) -> String {
    format!(
        "{} at offset {}, allocated on line {}{}{}",
        bytes(pin.size),
        number(pin.offset),
        pin.line,
        pin.site.as_ref().map(|site| format!(" by {site}")).unwrap_or_default(),
        if pin.leaked { ", never freed" } else { "" }
    )
}

pub(in crate::logs) fn holders_title(found: &Diagnosis) -> &'static str {
    match found.top_sites.iter().any(|holder| holder.site.is_some()) {
        true => "Top call sites by live bytes",
        false => "Top sizes by live bytes",
    }
}

pub(in crate::logs) fn holder(holder: &Holder) -> String {
    holder.site.clone().unwrap_or_else(|| format!("blocks of {}", bytes(holder.size.unwrap_or(0))))
}

/// What `min_heap` is, and what is known about it.
pub(in crate::logs) fn min_heap(found: &Explanation) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(least) = found.min_heap {
        let below =
            found.refused_heap.map(|refused| format!(", but not in {} bytes", number(refused)));
        lines.push(format!(
            "{}. The whole log fits in it{}. Other sizes place blocks otherwise, so leave a margin.",
            size(least),
            below.unwrap_or_default()
        ));
    }
    if let Some(obstacle) = &found.obstacle {
        let heap = match obstacle.unsupported {
            true => "No heap serves".into(),
            false => format!("Even a heap of {} refuses", rounded(obstacle.heap)),
        };
        let line = obstacle.request.line;
        lines.push(format!("None. {heap} line {line}: {}.", request(&obstacle.request, true)));
    }
    if found.min_heap.is_none() && found.obstacle.is_none() {
        lines.push("Unknown: the search for it was stopped.".into());
    }
    if let Some(headroom) = found.headroom.filter(|&headroom| headroom > 0) {
        lines.push(format!("The headroom above it is {}.", size(headroom)));
    }
    if let Some(below) = &found.below_min_heap {
        lines.push(format!(
            "Just below it the cause is {}. {}",
            below.cause,
            describe(below.cause, below, false)
        ));
    }
    lines.push(format!("The log's peak of live bytes is {}.", exact_bytes(found.peak_live_bytes)));
    lines
}

pub(in crate::logs) const COMPARISON_HEADINGS: [&str; 8] =
    ["allocator", "cause", "at line", "min_heap", "live", "overhead", "free", "lost"];

/// The cells after the name, or why there are none.
pub(in crate::logs) fn comparison_cells(rival: &Rival) -> Result<[String; 7], &str> {
    let Explanation { diagnosis, min_heap, .. } = rival.outcome.as_ref().map_err(String::as_str)?;
    Ok([
        diagnosis.cause.to_string(),
        diagnosis.failure.as_ref().map_or("-".into(), |request| request.line.to_string()),
        min_heap.map_or("none".into(), number),
        number(diagnosis.bytes.live),
        number(diagnosis.bytes.overhead),
        number(diagnosis.bytes.free),
        number(diagnosis.bytes.lost),
    ])
}
