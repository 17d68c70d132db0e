//! Accounts for the heap in the log, and gathers the evidence on its failure.

use std::io;
use std::ops::ControlFlow;

use heapfuzz::__internal::{Align, Op};

use super::heap::Heap;
use super::map::Map;
use super::model::Model;
use crate::event::narrow;
use crate::explain::evidence::{Evidence, Pile, Shares, Source, is_nearly_full};
use crate::explain::program::{Census, Failure, Study, WithoutPiles};
use crate::explain::report::{Account, Cause, Diagnosis, Pins, Request};
use crate::explain::rules;

const LISTED_PINS: usize = 10;
/// A sound allocator may round a request up to twice its size, but serves it from a wider gap.
const AMPLE_FACTOR: u64 = 2;

/// The bytes between the log's blocks.
#[derive(Default)]
struct Gaps {
    free: u64,
    widest: u64,
    /// In the gaps that should have served the request.
    ample: u64,
}

impl Gaps {
    fn of(map: &Map<'_>, need: u64) -> Self {
        let mut gaps = Self::default();
        map.gaps(
            |_| true,
            |gap| {
                let length = gap.end - gap.start;
                gaps.free += length;
                gaps.widest = gaps.widest.max(length);
                if length / AMPLE_FACTOR >= need {
                    gaps.ample += length;
                }
            },
        );
        gaps
    }
}

pub(super) fn diagnose(study: &Study<'_>, heap: &Heap) -> io::Result<Diagnosis> {
    let survey = &heap.survey;
    let map = heap.map();
    let gaps = Gaps::of(&map, heap.need);
    let lost =
        if survey.failure.is_some() && gaps_are_certain(study, heap) { gaps.ample } else { 0 };
    let wanted = survey.taken().saturating_add(heap.need);
    let packs = wanted <= heap.regions.bytes();
    let window =
        survey.failure.filter(|_| packs && lost == 0).and_then(|_| map.cheapest_window(heap.need));
    let pinning = window.iter().flat_map(|window| window.blocks).take(LISTED_PINS);
    let pins: Vec<_> = pinning.map(|block| (block.id, narrow(map.span(block).start))).collect();
    let census = Census::take(study.log, &study.piles, survey.events, &[], &pins)?;

    let size = narrow(heap.size);
    let live = census.live.bytes.min(size);
    let free = narrow(gaps.free).min(size - live);
    let lost = narrow(lost).min(free);
    let mut found = Diagnosis {
        heap: size,
        bytes: Account { live, overhead: size - live - free, free: free - lost, lost },
        live_blocks: census.live.blocks,
        largest_free: narrow(gaps.widest),
        leaked_bytes: census.leaked.bytes,
        ..Diagnosis::default()
    };
    if let Some(failure) = &survey.failure {
        found.failure = Some(request(study, heap, failure));
        found.fresh_heap_would_serve = packs;
        found.lost_bytes_would_serve = lost > 0;
        found.nearly_full = is_nearly_full(wanted, heap.regions.bytes());
        if census.leaked.bytes > 0 {
            found.lasts_without_leaks = Some(lasts_without_leaks(study, heap)?);
        }
        found.broken_limit = broken_limit(study, heap);
        let causes = rules::causes(&evidence(study, heap, &census, &found));
        found.cause = causes.main;
        found.contributing = causes.contributing;
    } else if study.piles.total_bytes() > 0 {
        found.contributing.push(Cause::ProgramLeak);
    }
    found.pins = window.map(|window| Pins {
        offset: narrow(window.offset),
        count: window.blocks.len(),
        bytes: narrow(window.bytes),
        blocks: census.pins,
    });
    Ok(Diagnosis { leaks: census.leaks, top_sites: census.holders, ..found })
}

/// Whether a gap between the log's blocks was surely there for the allocator to use. A process
/// gives memory back, a device's regions serve different needs, and a lost line hides a block.
fn gaps_are_certain(study: &Study<'_>, heap: &Heap) -> bool {
    let summary = study.log.summary();
    heap.has_logged_addresses()
        && heap.regions.spans.len() == 1
        && !study.log.is_of_process()
        && summary.stats.unknown_frees + summary.stats.superseded + summary.unreadable_lines == 0
}

fn request(study: &Study<'_>, heap: &Heap, &Failure { event, before, .. }: &Failure) -> Request {
    let (align, resized) = match event.op {
        Op::Alloc { align, .. } | Op::AllocAt { align, .. } => (align.bytes(), None),
        op => (1, heap.survey.live.iter().find(|block| Some(block.id) == op.block())),
    };
    Request {
        event: before,
        line: event.line,
        size: narrow(heap.request),
        align,
        resized_from: resized.map(|block| narrow(block.size)),
        site: study.log.site_name(event.site),
        failed_in_log: event.failed,
        size_is_assumed: heap.request_is_guessed,
    }
}

/// The limit that the request is past, in words.
fn broken_limit(study: &Study<'_>, heap: &Heap) -> Option<String> {
    let is_32_bit = heap.regions.lowest_address().is_some_and(|lowest| lowest <= u32::MAX.into())
        && heap.has_logged_addresses()
        && !study.log.is_of_process();
    let (bits, half) = if is_32_bit { (32, 1 << 31) } else { (64, 1 << 47) };
    (heap.request >= half)
        .then(|| format!("what a {bits}-bit program can address, so its size may be negative"))
}

fn evidence(study: &Study<'_>, heap: &Heap, census: &Census, found: &Diagnosis) -> Evidence {
    let leaked = census.leaked.bytes as u64;
    let working = (census.live.bytes as u64 - leaked).saturating_add(heap.request);
    Evidence {
        source: Source::Log,
        heap: heap.size,
        shares: Shares { scattered: found.bytes.free as u64, working, leaked, lost: 0 },
        pile: Pile {
            bytes: leaked,
            log_lasts_without: found.lasts_without_leaks == Some(true),
            pins_a_gap: census.pins.iter().any(|pin| pin.leaked),
            released_since: census.released_since_leak,
        },
        is_unsupported: found.broken_limit.is_some(),
        lost_bytes_would_serve: found.lost_bytes_would_serve,
        fresh_heap_would_serve: found.fresh_heap_would_serve,
        nearly_full: found.nearly_full,
        later_peak_is_too_high: false,
        working_set_is_too_large: false,
        log_ends_here: study.profile.ends_at(heap.survey.events),
        burst: census.burst,
    }
}

/// The log's own placement is the best witness. Where that fails, the blocks are placed anew,
/// since they would have lain elsewhere without the leak.
fn lasts_without_leaks(study: &Study<'_>, heap: &Heap) -> io::Result<bool> {
    let (survey, map) = (&heap.survey, heap.map());
    let is_logged = survey.failure.is_some_and(|failure| failure.event.failed);
    if is_logged && map.widest_gap(|block| !block.leaked) >= heap.need {
        return Ok(true);
    }
    let leaked = survey.live.iter().filter(|block| block.leaked);
    let leaked: u128 = leaked.map(|block| u128::from(survey.layout.footprint(block.size))).sum();
    // A model that lasts with the leak as well shows nothing, unless the leak has the room needed.
    Ok(model_lasts(study, heap, true)?
        && (leaked >= heap.need.into() || !model_lasts(study, heap, false)?))
}

fn model_lasts(study: &Study<'_>, heap: &Heap, without_leaks: bool) -> io::Result<bool> {
    // A process can give one region back and map another, so its regions count as one.
    let regions = heap.regions.extended(heap.doubt / 2);
    let whole = 0..regions.bytes();
    let spans =
        if study.log.is_of_process() { std::slice::from_ref(&whole) } else { &regions.spans };
    let mut model = Model::new(heap.survey.layout, spans);
    let (mut without, mut before) = (WithoutPiles::new(&study.piles), 0);
    let refused = study.log.try_each(Align::ONE, |event| {
        let is_other_failure = event.failed && before != heap.survey.events;
        before += 1;
        let is_left_out = without_leaks && without.drops(event) || is_other_failure;
        if is_left_out || model.apply(event).is_some() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })?;
    Ok(refused.is_none())
}
