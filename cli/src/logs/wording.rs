//! The sentences that the terminal and the page share.

use heapfuzz::__internal::printable;
use heapfuzz_logs::{Cause, Diagnosis, Explanation, Holder, Leak, Pin, Pins, Request};

use super::report::{Report, Rival};
use crate::console::grouped;

pub(super) fn number(value: usize) -> String {
    grouped(value as u64).to_string()
}

fn count(value: usize, noun: &str) -> String {
    format!("{} {noun}{}", number(value), if value == 1 { "" } else { "s" })
}

fn bytes(value: usize) -> String {
    count(value, "byte")
}

/// "512 B", "1.5 KiB", "8 MiB".
pub(super) fn rounded(value: usize) -> String {
    let power = value.checked_ilog(1024).unwrap_or(0);
    let scaled = format!("{:.1}", value as f64 / 1024_f64.powi(power as i32));
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
    format!("{} {unit}", scaled.strip_suffix(".0").unwrap_or(&scaled))
}

/// "1,536 (1.5 KiB)".
pub(super) fn exact_bytes(value: u128) -> String {
    match usize::try_from(value) {
        Ok(small @ ..1024) => number(small),
        Ok(value) => format!("{} ({})", number(value), rounded(value)),
        Err(_) => value.to_string(),
    }
}

/// "1,536 bytes (1.5 KiB)".
fn size(value: usize) -> String {
    if value < 1024 { bytes(value) } else { format!("{} ({})", bytes(value), rounded(value)) }
}

/// Never rounds a part to none or to all.
pub(super) fn percent(part: usize, whole: usize) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        ..0.1 if part > 0 => "<0.1%".into(),
        99.9.. if part < whole => ">99.9%".into(),
        share => format!("{share:.1}%"),
    }
}

pub(super) fn headline(report: &Report) -> String {
    let (Explanation { subject, diagnosis, .. }, log) = (&report.explanation, &report.log);
    let (subject, heap) = (printable(subject), size(diagnosis.heap));
    match &diagnosis.failure {
        Some(request) => {
            format!("{subject} on a heap of {heap} refuses line {} of {log}", request.line)
        }
        None => format!("{subject} on a heap of {heap} serves all of {log}"),
    }
}

pub(super) fn request(request: &Request) -> String {
    let mut text = match request.resized_from {
        Some(old) => format!("a realloc from {} to {}", number(old), bytes(request.size)),
        None => bytes(request.size),
    };
    if request.align > 1 {
        text += &format!(" aligned to {}", number(request.align));
    }
    if let Some(site) = &request.site {
        text += &format!(", from {site}");
    }
    if request.failed_in_log {
        text += ", which failed in the logged run too";
    }
    text
}

/// Why the main cause is the cause.
pub(super) fn reason(diagnosis: &Diagnosis) -> String {
    describe(diagnosis.cause, diagnosis)
}

pub(super) fn describe(cause: Cause, found: &Diagnosis) -> String {
    let (account, share) = (found.bytes, |part| percent(part, found.heap));
    match cause {
        Cause::AllocatorLeak if found.unmerged => format!(
            "The gap between two live blocks is wide enough, but the allocator keeps it in pieces \
             that never merge, the largest of {}.",
            bytes(found.largest_free)
        ),
        Cause::AllocatorLeak if found.lost_bytes_would_serve => format!(
            "The allocator has lost {}, and would have served the request but for that. Freeing \
             every block does not bring them back.",
            bytes(account.lost)
        ),
        Cause::AllocatorLeak => match found.lost_at_end {
            Some(lost) => {
                format!("The allocator loses {} over the log.", bytes(lost.max(account.lost)))
            }
            None => format!(
                "The allocator has lost {}, {} of the heap.",
                bytes(account.lost),
                share(account.lost)
            ),
        },
        Cause::Fragmentation => format!(
            "A fresh heap of this size would hold the live blocks and the request, but no gap \
             fits: of {} free, the largest piece has {}{}.",
            bytes(account.free),
            number(found.largest_free),
            match &found.failure {
                Some(request) if request.size <= found.largest_free => format!(
                    ", which is no place for {} aligned to {} and the allocator's overhead",
                    bytes(request.size),
                    number(request.align)
                ),
                _ => String::new(),
            }
        ),
        Cause::ProgramLeak => format!(
            "Blocks that are never freed pile up through the run, and hold {}, {} of the heap{}.",
            bytes(found.leaked_bytes),
            share(found.leaked_bytes),
            match found.pins.iter().flat_map(|pins| &pins.blocks).any(|pin| pin.leaked) {
                true if found.cause == Cause::Fragmentation => ", where they pin the gaps",
                _ => "",
            }
        ),
        Cause::HeapTooSmall if found.fresh_heap_would_serve => {
            "The working set goes on to a peak that no packing would fit in this heap.".into()
        }
        Cause::HeapTooSmall => format!(
            "The working set does not fit: even a fresh heap of this size cannot hold {} and the \
             request.{}",
            match found.live_blocks {
                0 => "its own overhead".into(),
                blocks => format!("{} in {}", bytes(account.live), count(blocks, "live block")),
            },
            match &found.failure {
                Some(request) if account.free / 2 > request.size.max(account.live) =>
                    " Much is free, but not in a form that this allocator can use for the request.",
                _ => "",
            }
        ),
        Cause::UnsupportedRequest => match &found.broken_limit {
            Some(limit) => format!("No heap helps: the request is past {limit}."),
            None => {
                "No heap helps: the allocator refuses this request even with ample room.".into()
            }
        },
        Cause::Fits => format!(
            "At the peak {} live, {} of the heap, and {} free.",
            format_args!(
                "{} {}",
                bytes(account.live),
                if account.live == 1 { "is" } else { "are" }
            ),
            share(account.live),
            number(account.free)
        ),
    }
}

pub(super) fn cure(found: &Explanation) -> Option<&'static str> {
    Some(match found.diagnosis.cause {
        Cause::Fragmentation | Cause::HeapTooSmall if found.min_heap.is_none() => {
            "No heap that this allocator takes serves the whole log; try another (--compare)."
        }
        Cause::AllocatorLeak => {
            "Fix or replace the allocator; `heapfuzz fuzz` shrinks such a leak to a few lines."
        }
        Cause::Fragmentation => {
            "Allocate long-lived blocks first or from a pool, try another allocator (--compare), \
             or use min_heap."
        }
        Cause::ProgramLeak => "Free these blocks; a larger heap only puts the failure off.",
        Cause::HeapTooSmall => "Use min_heap or more, or keep less in memory at once.",
        Cause::UnsupportedRequest => "Change the request, or use another allocator (--compare).",
        Cause::Fits => return None,
    })
}

pub(super) fn account_title(found: &Diagnosis) -> &'static str {
    if found.failure.is_some() { "The heap at the failure" } else { "The heap at the peak" }
}

/// Each part's name, bytes and a remark.
pub(super) fn account(found: &Diagnosis) -> [(&'static str, usize, String); 4] {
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

pub(super) const LEAKS_TITLE: &str = "Blocks that pile up (an inference from the whole log)";

pub(super) fn leak_origin(leak: &Leak) -> String {
    let sizes = match leak.min_size == leak.max_size {
        true => format!("blocks of {}", bytes(leak.min_size)),
        false => format!("blocks of {} to {}", number(leak.min_size), bytes(leak.max_size)),
    };
    match &leak.site {
        Some(site) => format!("{site}, {sizes}"),
        None => sizes,
    }
}

pub(super) fn leak_evidence(leak: &Leak) -> String {
    format!(
        "{} of {} are never freed, {} in all; the pile grows in {} of the run's {} parts",
        grouped(leak.never_freed),
        grouped(leak.allocations),
        bytes(leak.never_freed_bytes),
        leak.growing_parts,
        leak.floor.len()
    )
}

pub(super) fn pins_title(pins: &Pins) -> String {
    format!(
        "The request would fit at offset {} but for {}, of {} in all",
        number(pins.offset),
        count(pins.count, "block"),
        bytes(pins.bytes)
    )
}

pub(super) fn pin(pin: &Pin) -> String {
    format!(
        "{} at offset {}, allocated on line {}{}{}",
        bytes(pin.size),
        number(pin.offset),
        pin.line,
        pin.site.as_ref().map(|site| format!(" by {site}")).unwrap_or_default(),
        if pin.leaked { ", never freed" } else { "" }
    )
}

pub(super) fn holders_title(found: &Diagnosis) -> &'static str {
    match found.top_sites.iter().any(|holder| holder.site.is_some()) {
        true => "Top call sites by live bytes",
        false => "Top sizes by live bytes",
    }
}

pub(super) fn holder(holder: &Holder) -> String {
    holder.site.clone().unwrap_or_else(|| format!("blocks of {}", bytes(holder.size.unwrap_or(0))))
}

/// What `min_heap` is, and what is known about it.
pub(super) fn min_heap(found: &Explanation) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(least) = found.min_heap {
        let below = found.refused_heap.map(|refused| format!(", and fails on {}", number(refused)));
        lines.push(format!(
            "{}. The whole log was replayed on it{}. A larger heap is likely to do, but is not \
             certain to.",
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
        lines.push(format!("None. {heap} line {line}: {}.", request(&obstacle.request)));
    }
    if let Some(headroom) = found.headroom.filter(|&headroom| headroom > 0) {
        lines.push(format!("The headroom above it is {}.", size(headroom)));
    }
    if let Some(below) = &found.below_min_heap {
        lines.push(format!("Just below it the cause is {}. {}", below.cause, reason(below)));
    }
    lines.push(format!("The log's peak of live bytes is {}.", exact_bytes(found.peak_live_bytes)));
    lines
}

pub(super) const COMPARISON_HEADINGS: [&str; 8] =
    ["allocator", "cause", "at line", "min_heap", "live", "overhead", "free", "lost"];

/// The cells after the name, or why there are none.
pub(super) fn comparison_cells(rival: &Rival) -> Result<[String; 7], &str> {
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
