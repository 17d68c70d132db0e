//! Accounts for the heap of a replay, and gathers the evidence on its failure.

use std::io;

use heapfuzz::__internal::MAX_HEAP;
use heapfuzz::Contract;

use super::evidence::{Evidence, Pile, Shares, Source, is_nearly_full, is_notable};
use super::program::{Census, Study};
use super::replay::Trial;
use super::report::{Account, Cause, Diagnosis, Pins, Request};
use super::rules::{self, Causes};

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
    let causes = match &trial.failure {
        Some(request) => rules::causes(&weights.evidence(request)),
        None => Causes { main: Cause::Fits, contributing: weights.risks() },
    };
    let nearly_full = trial.failure.as_ref().is_some_and(|request| weights.is_nearly_full(request));
    let pins = window.filter(|_| !measurement.lost_bytes_would_serve).map(|window| Pins {
        offset: window.offset,
        count: window.count,
        bytes: window.bytes,
        blocks: census.pins,
    });
    Ok(Diagnosis {
        cause: causes.main,
        contributing: causes.contributing,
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

    fn is_nearly_full(&self, request: &Request) -> bool {
        let measurement = &self.trial.measurement;
        let bookkeeping = measurement.heap.saturating_sub(measurement.capacity);
        let live = self.weight(self.census.live.bytes, self.census.live.blocks);
        let taken = live.saturating_add(self.weight(request.size, 1));
        is_nearly_full(taken as u64, (measurement.heap - bookkeeping) as u64)
    }

    /// What would make a longer run fail.
    fn risks(&self) -> Vec<Cause> {
        let measurement = &self.trial.measurement;
        let mut risks = Vec::new();
        if measurement.lost > 0 || self.trial.lost_at_end.is_some_and(|lost| lost > 0) {
            risks.push(Cause::AllocatorLeak);
        }
        if is_notable(self.study.piles.total_bytes() as u64, measurement.heap as u64) {
            risks.push(Cause::ProgramLeak);
        }
        risks
    }

    fn shares(&self, request: &Request) -> Shares {
        let measurement = &self.trial.measurement;
        let census = self.census;
        let mut leaked = self.weight(census.leaked.bytes, census.leaked.blocks);
        let mut working = self.weight(census.live.bytes, census.live.blocks) - leaked;
        if !measurement.compact_heap_serves {
            let share = if census.next_is_leaked { &mut leaked } else { &mut working };
            *share = share.saturating_add(request.size);
        }
        let scattered = measurement.spare.saturating_sub(measurement.lost).max(measurement.free);
        Shares {
            scattered: scattered as u64,
            working: working as u64,
            leaked: leaked as u64,
            lost: measurement.lost as u64,
        }
    }

    fn evidence(&self, request: &Request) -> Evidence {
        let measurement = &self.trial.measurement;
        let census = self.census;
        let profile = &self.study.profile;
        let shares = self.shares(request);
        let capacity = measurement.capacity + profile.growth;
        let peak = self.weight(profile.peak.bytes, profile.peak.blocks);
        let peak_without_pile = profile.peak.bytes.saturating_sub(self.study.piles.total_bytes());
        Evidence {
            source: Source::Replay,
            heap: measurement.heap as u64,
            shares,
            pile: Pile {
                bytes: census.leaked.bytes as u64,
                log_lasts_without: self.trial.lasts_without_leaks == Some(true),
                pins_a_gap: shares.leaked > 0 && census.pins.iter().any(|pin| pin.leaked),
                released_since: census.released_since_leak,
            },
            is_unsupported: self.trial.unsupported,
            lost_bytes_would_serve: measurement.lost_bytes_would_serve,
            fresh_heap_would_serve: measurement.compact_heap_serves,
            nearly_full: self.is_nearly_full(request),
            later_peak_is_too_high: profile.peak.events > request.event && peak > capacity,
            working_set_is_too_large: shares.working.max(peak_without_pile as u64)
                > capacity as u64,
            log_ends_here: profile.ends_at(request.event),
            burst: census.burst,
        }
    }
}
