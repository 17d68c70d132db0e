//! Weighs the causes.

use std::cmp::Reverse;
use std::io;

use heapfuzz::__internal::MAX_HEAP;
use heapfuzz::Contract;

use super::program::{Census, Study};
use super::replay::Trial;
use super::report::{Account, Cause, Diagnosis, Pins, Request};
use super::rules::{self, Evidence};

pub(super) fn diagnose(
    study: &Study<'_>,
    contract: &Contract,
    trial: Trial,
) -> io::Result<Diagnosis> {
    let measurement = &trial.measurement;
    let window = measurement.window.as_ref().filter(|_| measurement.compact_heap_serves);
    let pins = window.map_or(&[][..], |window| &window.pins);
    let census = Census::take(
        study.log,
        &study.piles,
        measurement.events,
        &trial.departures.refusals_passed,
        pins,
    )?;
    let Some(room) = measurement.heap.checked_sub(census.live.bytes) else {
        return Err(io::Error::other(
            "the allocator handed out more bytes than its heap has; `heapfuzz fuzz` can find why",
        ));
    };
    // Each figure is capped, so that the sum holds even if the allocator's own are wrong.
    let free = measurement.free.min(room);
    let lost = measurement.lost.min(room - free);
    let bytes = Account { live: census.live.bytes, overhead: room - free - lost, free, lost };

    let weights = Weights::new(study, &trial, &census);
    let (cause, contributing) = match &trial.failure {
        Some(request) => weights.at_failure(request),
        None => (Cause::Fits, weights.risks()),
    };
    let nearly_full = trial.failure.as_ref().is_some_and(|request| weights.is_nearly_full(request));
    let pins = window.filter(|_| !measurement.lost_bytes_would_serve).map(|window| Pins {
        offset: window.offset,
        count: window.count,
        bytes: window.bytes,
        blocks: census.pins,
    });
    Ok(Diagnosis {
        cause,
        contributing,
        heap: measurement.heap,
        bytes,
        live_blocks: census.live.blocks,
        largest_free: measurement.largest_free,
        probed: measurement.probed,
        stranded_bytes: measurement.spare.saturating_sub(free + lost).min(bytes.overhead),
        lost_bytes_would_serve: measurement.lost_bytes_would_serve,
        unmerged: measurement.unmerged,
        lost_at_end: trial.lost_at_end,
        fresh_heap_would_serve: measurement.compact_heap_serves,
        nearly_full,
        lasts_without_leaks: trial.lasts_without_leaks,
        leaked_bytes: census.leaked.bytes,
        leaks: census.leaks,
        pins,
        top_sites: census.holders,
        broken_limit: trial.failure.as_ref().and_then(|request| broken_limit(contract, request)),
        failure: trial.failure,
    })
}

fn broken_limit(contract: &Contract, request: &Request) -> Option<String> {
    let declared = [
        ("max_align", contract.max_align, request.align),
        ("max_size", contract.max_size, request.size),
        ("max_heap", contract.max_heap, request.size),
    ];
    match declared.into_iter().find(|(_, limit, asked)| asked > limit) {
        Some((key, limit, _)) => {
            Some(format!("the allocator's contract, which says {key}={limit}"))
        }
        None => (request.size.max(request.align) > MAX_HEAP).then(|| match MAX_HEAP >> 30 {
            0 => format!("heapfuzz's limit of {} MiB for 32 bits", MAX_HEAP >> 20),
            gib => format!("heapfuzz's limit of {gib} GiB"),
        }),
    }
}

struct Weights<'a> {
    study: &'a Study<'a>,
    trial: &'a Trial,
    census: &'a Census,
    /// What the live blocks take from the heap beyond their sizes.
    block_overhead: usize,
}

impl<'a> Weights<'a> {
    fn new(study: &'a Study<'a>, trial: &'a Trial, census: &'a Census) -> Self {
        let taken = trial.measurement.capacity.saturating_sub(trial.measurement.spare);
        Self { study, trial, census, block_overhead: taken.saturating_sub(census.live.bytes) }
    }

    /// `bytes` with the average overhead of so many `blocks`.
    fn weight(&self, bytes: usize, blocks: usize) -> usize {
        let share = self.block_overhead as u128 * blocks as u128;
        bytes.saturating_add((share / self.census.live.blocks.max(1) as u128) as usize)
    }

    fn is_notable(&self, leaked: usize) -> bool {
        rules::is_notable(leaked, self.trial.measurement.heap as u64)
    }

    fn is_nearly_full(&self, request: &Request) -> bool {
        let measurement = &self.trial.measurement;
        let bookkeeping = measurement.heap.saturating_sub(measurement.capacity);
        let live = self.weight(self.census.live.bytes, self.census.live.blocks);
        let taken = live.saturating_add(self.weight(request.size, 1));
        rules::is_nearly_full(taken as u64, (measurement.heap - bookkeeping) as u64)
    }

    /// What would make a longer run fail.
    fn risks(&self) -> Vec<Cause> {
        let loses = self.trial.measurement.lost > 0 || self.trial.lost_at_end > Some(0);
        let leaks = self.is_notable(self.study.piles.total_bytes());
        let risks = [(Cause::AllocatorLeak, loses), (Cause::ProgramLeak, leaks)];
        risks.into_iter().filter_map(|(cause, present)| present.then_some(cause)).collect()
    }

    fn at_failure(&self, request: &Request) -> (Cause, Vec<Cause>) {
        let (measurement, census, profile) =
            (&self.trial.measurement, self.census, &self.study.profile);
        let mut leaked = self.weight(census.leaked.bytes, census.leaked.blocks);
        let mut working = self.weight(census.live.bytes, census.live.blocks) - leaked;
        if !measurement.compact_heap_serves {
            let share = if census.next_is_leaked { &mut leaked } else { &mut working };
            *share = share.saturating_add(request.size);
        }
        // Compaction is no cure if the log goes on to a peak that no packing would hold.
        let capacity = measurement.capacity + profile.growth;
        let peak = self.weight(profile.peak.bytes, profile.peak.blocks);
        let peak_is_too_high = profile.peak.events > request.event && peak > capacity;
        let nearly_full = self.is_nearly_full(request);
        let is_simply_full = nearly_full && measurement.lost == 0;
        let cramped = !measurement.compact_heap_serves || peak_is_too_high || is_simply_full;
        let evidence = Evidence {
            census,
            heap: measurement.heap as u64,
            nearly_full,
            lasts_without_leaks: self.trial.lasts_without_leaks == Some(true),
            log_ends_here: profile.ends_at(request.event),
        };
        let scattered = measurement.spare.saturating_sub(measurement.lost).max(measurement.free);

        // In the order that breaks ties.
        let mut causes = [
            (Cause::Fragmentation, measurement.compact_heap_serves.then_some(scattered)),
            (Cause::HeapTooSmall, cramped.then_some(working)),
            (Cause::ProgramLeak, (leaked > 0).then_some(leaked)),
            (Cause::AllocatorLeak, (measurement.lost > 0).then_some(measurement.lost)),
        ];
        causes.sort_by_key(|&(_, weight)| Reverse(weight));
        let ranked = || causes.iter().filter_map(|&(cause, weight)| weight.map(|_| cause));
        let main = if self.trial.unsupported {
            Cause::UnsupportedRequest
        } else if measurement.lost_bytes_would_serve {
            Cause::AllocatorLeak
        } else if rules::leak_is_cause(&evidence) {
            Cause::ProgramLeak
        } else {
            let can_lead = |&cause: &Cause| match cause {
                Cause::ProgramLeak => leaked > working,
                Cause::Fragmentation => !is_simply_full,
                _ => true,
            };
            ranked().find(can_lead).unwrap_or(Cause::HeapTooSmall)
        };

        let piled = self.study.piles.total_bytes();
        let contributes = |&cause: &Cause| match cause {
            _ if cause == main => false,
            Cause::ProgramLeak => {
                self.is_notable(leaked) || census.pins.iter().any(|pin| pin.leaked)
            }
            Cause::HeapTooSmall if self.trial.unsupported => false,
            Cause::HeapTooSmall => working.max(profile.peak.bytes.saturating_sub(piled)) > capacity,
            Cause::Fragmentation => !measurement.lost_bytes_would_serve,
            _ => true,
        };
        (main, ranked().filter(contributes).collect())
    }
}
