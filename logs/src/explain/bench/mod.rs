//! Everything that calls the subject. It runs in a worker process, and answers with measurements.

mod autopsy;
mod controls;
mod gaps;
mod replay;
mod search;
mod supply;
mod timeline;

use std::io;

use heapfuzz::__internal::{Align, Rig};
use serde::{Deserialize, Serialize};

use super::report::{Request, Timeline};
use super::{Options, Program};
pub(super) use autopsy::Autopsy;
use replay::Bench;
pub(super) use replay::Departures;
pub(super) use search::Search;

const MAX_REFUSALS_PASSED: usize = 64;

/// The log on one heap.
#[derive(Serialize, Deserialize)]
pub(super) struct Trial {
    /// The first region's size.
    pub size: usize,
    pub failure: Option<Request>,
    pub unsupported: bool,
    /// At the failure, or else at the peak.
    pub autopsy: Autopsy,
    pub lost_at_end: Option<usize>,
    pub departures: Departures,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Measurements {
    pub usual_align: Align,
    pub search: Search,
    pub trial: Trial,
    pub below_min_heap: Option<Trial>,
    pub timeline: Option<Timeline>,
}

pub(super) fn measure(
    rig: &mut Rig,
    program: &Program<'_>,
    options: &Options,
) -> io::Result<Measurements> {
    let summary = program.log.summary();
    let align = options.align.unwrap_or(summary.usual_align);
    let mut bench = Bench::new(rig, program.log, &program.profile, align);
    if options.align.is_none() && program.profile.lacks_alignment {
        bench.settle_alignment()?;
    }
    let (search, mut trial, below_min_heap);
    if let Some(size) = options.heap.or(summary.heap.map(|heap| heap.size)) {
        let first = bench.trial(size)?;
        search = bench.search(Some((size, first.failure.is_none())))?;
        trial = if summary.is_finding { bench.first_leak(first)? } else { first };
        below_min_heap = None;
    } else {
        search = bench.search(None)?;
        let (size, refused) = match &search {
            Search::Found { fits, refused } => (*fits, *refused),
            Search::Impossible(obstacle) => (obstacle.heap, None),
        };
        trial = bench.trial(size)?;
        below_min_heap = refused.map(|size| bench.trial(size)).transpose()?;
    }
    // An allocator can run out of something else than room, such as entries in a table.
    if let (Search::Impossible(obstacle), Some(request)) = (&search, &trial.failure) {
        trial.unsupported |= obstacle.unsupported && obstacle.request.event == request.event;
    }
    let events = trial.failure.as_ref().map_or(program.profile.events, |request| request.event);
    let timeline = options.timeline.then(|| bench.timeline(trial.size, events, &program.piles));
    let (usual_align, timeline) = (bench.usual_align, timeline.transpose()?);
    Ok(Measurements { usual_align, search, trial, below_min_heap, timeline })
}

impl Bench<'_> {
    /// The trace of a finding probes the heap, so its first refusals are part of the
    /// pattern. This goes on to the first one that lost bytes would have served, if there is one.
    fn first_leak(&mut self, first: Trial) -> io::Result<Trial> {
        let mut refused = first.failure.clone().filter(|_| !first.autopsy.lost_bytes_would_serve);
        for _ in 0..MAX_REFUSALS_PASSED {
            let Some(request) = refused else { break };
            self.lenient_events = request.event + 1;
            let later = self.trial(first.size)?;
            if later.autopsy.lost_bytes_would_serve {
                return Ok(later);
            }
            refused = later.failure;
        }
        self.lenient_events = 0;
        Ok(first)
    }

    fn trial(&mut self, size: usize) -> io::Result<Trial> {
        let (all_events, peak_events) = (self.profile.events, self.profile.peak.events);
        let refusal = self.replay(size, all_events)?;
        let departures = self.departures.clone();
        let (autopsy, lost_at_end, unsupported);
        if let Some(refusal) = &refusal {
            autopsy = self.autopsy(size, refusal.request.event, Some(refusal))?;
            lost_at_end = None;
            unsupported = !autopsy.compact_heap_serves
                && !self.any_heap_serves(refusal.request.size, refusal.align)?;
        } else {
            lost_at_end = Some(self.autopsy(size, all_events, None)?.lost);
            self.replay(size, peak_events)?;
            autopsy = self.autopsy(size, peak_events, None)?;
            unsupported = false;
        }
        let failure = refusal.map(|refusal| refusal.request);
        Ok(Trial { size, failure, unsupported, autopsy, lost_at_end, departures })
    }
}
