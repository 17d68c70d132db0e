//! The verdict, its reason and its cure.

use heapfuzz::__internal::printable;
use heapfuzz_logs::{Cause, Diagnosis, Explanation, Request};

use super::numbers::{bytes, count, number, percent, size};
use crate::logs::report::Report;

pub(in crate::logs) fn headline(explanation: &Explanation, log: &str) -> String {
    let Explanation { subject, diagnosis, inferred, .. } = explanation;
    let heap = size(diagnosis.heap);
    let (Some(subject), None) = (subject.as_deref().map(printable), inferred) else {
        let is_given = inferred.as_ref().is_some_and(|inferred| inferred.heap_is_given);
        let heap = if is_given { heap } else { format!("at least {heap}") };
        return match &diagnosis.failure {
            Some(Request { line, failed_in_log: true, .. }) => {
                format!("the request on line {line} of {log} failed, on a heap of {heap}")
            }
            Some(Request { line, .. }) => {
                format!("a heap of {heap} would run out on line {line} of {log}")
            }
            None => format!("{log} shows no failure, on a heap of {heap}"),
        };
    };
    match &diagnosis.failure {
        Some(request) => {
            format!("{subject} on a heap of {heap} refuses line {} of {log}", request.line)
        }
        None => format!("{subject} on a heap of {heap} serves all of {log}"),
    }
}

/// What must be said before a subject's `fits`, which could be taken for the device's.
pub(in crate::logs) fn logged_first(report: &Report) -> Option<String> {
    logged_run(report).filter(|_| report.explanation.diagnosis.cause == Cause::Fits)
}

/// That the logged run failed, and why.
pub(in crate::logs) fn logged_run(report: &Report) -> Option<String> {
    let logged = report.logged.as_ref()?;
    let (found, failure) = (&logged.diagnosis, logged.diagnosis.failure.as_ref()?);
    let leak = found.leaks.first().filter(|_| found.cause == Cause::ProgramLeak);
    let site = leak.and_then(|leak| leak.site.as_ref());
    Some(format!(
        "The device failed in the logged run, by {}: line {} asked for {}. {}{}",
        found.cause,
        failure.line,
        request(failure, false),
        reason(logged),
        site.map(|site| format!(" Most come from {site}.")).unwrap_or_default()
    ))
}

fn alignment(request: &Request) -> String {
    if request.align > 1 { format!(" aligned to {}", number(request.align)) } else { String::new() }
}

pub(in crate::logs) fn request(request: &Request, is_replayed: bool) -> String {
    let size = match request.size_is_assumed {
        true => format!("at least {} (the log lacks the size)", bytes(request.size)),
        false => bytes(request.size),
    };
    let mut text = match request.resized_from {
        Some(old) => format!("a realloc from {} to {size}", number(old)),
        None => size,
    };
    text += &alignment(request);
    if let Some(site) = &request.site {
        text += &format!(", from {site}");
    }
    if request.failed_in_log && is_replayed {
        text += ", which failed in the logged run too";
    }
    text
}

/// Why the main cause is the cause.
pub(in crate::logs) fn reason(explanation: &Explanation) -> String {
    describe(explanation.diagnosis.cause, &explanation.diagnosis, explanation.inferred.is_some())
}

/// `is_logged` if the heap is the one in the log, on which nothing more can be tried.
pub(in crate::logs) fn describe(cause: Cause, found: &Diagnosis, is_logged: bool) -> String {
    let (account, share) = (found.bytes, |part| percent(part, found.heap));
    match cause {
        Cause::AllocatorLeak if is_logged => format!(
            "The allocator refused although the log shows a gap of {}. It has lost those bytes, \
             does not merge free neighbours, or keeps them for other requests.",
            bytes(found.largest_free)
        ),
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
                    ", which is too small for {}{} and the allocator's overhead",
                    bytes(request.size),
                    alignment(request)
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
                _ if found.lasts_without_leaks == Some(true) && found.cause == cause =>
                    ". Without them the heap would have lasted",
                _ => "",
            }
        ),
        Cause::HeapTooSmall if found.fresh_heap_would_serve && found.nearly_full => format!(
            "The heap is full: {} in {}, their headers and the request take over 85% of it.",
            bytes(account.live),
            count(found.live_blocks, "live block")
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

pub(in crate::logs) fn cure(found: &Explanation) -> Option<&'static str> {
    let is_logged = found.inferred.is_some();
    Some(match found.diagnosis.cause {
        Cause::Fragmentation if is_logged => {
            "Allocate long-lived blocks first or from a pool, or try another allocator (--compare)."
        }
        Cause::HeapTooSmall if is_logged => "Enlarge the heap, or keep less in memory at once.",
        Cause::UnsupportedRequest if is_logged => "Check how the size is computed.",
        Cause::Fragmentation | Cause::HeapTooSmall if found.obstacle.is_some() => {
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
