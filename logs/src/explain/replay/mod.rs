//! Everything that calls the subject. It runs in a worker process, and answers with measurements.

mod controls;
mod gaps;
mod measurement;
mod replayer;
mod search;
mod supply;
mod timeline;

use std::io;

use heapfuzz::__internal::{Align, Instance};
use serde::{Deserialize, Serialize};

use super::report::{Request, Timeline};
use super::{Options, Program};
pub(super) use measurement::Measurement;
pub(super) use replayer::Departures;
use replayer::Replayer;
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
    pub measurement: Measurement,
    pub lost_at_end: Option<usize>,
    pub departures: Departures,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Results {
    pub usual_align: Align,
    pub search: Search,
    pub trial: Trial,
    pub below_min_heap: Option<Trial>,
    pub timeline: Option<Timeline>,
}

pub(super) fn measure(
    heap: &mut Instance,
    report: &dyn Fn(u64, u64),
    program: &Program<'_>,
    options: &Options,
) -> io::Result<Results> {
    let summary = program.log.summary();
    let align = options.align.unwrap_or(summary.usual_align);
    let mut replayer = Replayer::new(heap, report, program.log, &program.profile, align);
    if options.align.is_none() && program.profile.lacks_alignment {
        replayer.settle_alignment()?;
    }
    let (search, mut trial, below_min_heap);
    if let Some(size) = options.heap.or(summary.heap.map(|heap| heap.size)) {
        let first = replayer.trial(size)?;
        search = replayer.search(Some((size, first.failure.is_none())))?;
        trial = if summary.is_finding { replayer.first_leak(first)? } else { first };
        below_min_heap = None;
    } else {
        search = replayer.search(None)?;
        let (size, refused) = match &search {
            Search::Found { fits, refused } => (*fits, *refused),
            Search::Impossible(obstacle) => (obstacle.heap, None),
        };
        trial = replayer.trial(size)?;
        below_min_heap = refused.map(|size| replayer.trial(size)).transpose()?;
    }
    // An allocator can run out of something else than room, such as entries in a table.
    if let (Search::Impossible(obstacle), Some(request)) = (&search, &trial.failure) {
        trial.unsupported |= obstacle.unsupported && obstacle.request.event == request.event;
    }
    let events = trial.failure.as_ref().map_or(program.profile.events, |request| request.event);
    let timeline = options.timeline.then(|| replayer.timeline(trial.size, events, &program.piles));
    let (usual_align, timeline) = (replayer.usual_align, timeline.transpose()?);
    Ok(Results { usual_align, search, trial, below_min_heap, timeline })
}

impl Replayer<'_> {
    /// The trace of a finding probes the heap, so its first refusals are part of the
    /// pattern. This goes on to the first one that lost bytes would have served, if there is one.
    fn first_leak(&mut self, first: Trial) -> io::Result<Trial> {
        let mut refused =
            first.failure.clone().filter(|_| !first.measurement.lost_bytes_would_serve);
        for _ in 0..MAX_REFUSALS_PASSED {
            let Some(request) = refused else { break };
            self.lenient_events = request.event + 1;
            let later = self.trial(first.size)?;
            if later.measurement.lost_bytes_would_serve {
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
        let (measurement, lost_at_end, unsupported);
        if let Some(refusal) = &refusal {
            measurement = self.measure(size, refusal.request.event, Some(refusal))?;
            lost_at_end = None;
            unsupported = !measurement.compact_heap_serves
                && !self.any_heap_serves(refusal.request.size, refusal.align)?;
        } else {
            lost_at_end = Some(self.measure(size, all_events, None)?.lost);
            self.replay(size, peak_events)?;
            measurement = self.measure(size, peak_events, None)?;
            unsupported = false;
        }
        let failure = refusal.map(|refusal| refusal.request);
        Ok(Trial { size, failure, unsupported, measurement, lost_at_end, departures })
    }
}
