//! Everything that calls the subject. It runs in a worker process, and answers with measurements.

mod budget;
mod controls;
mod gaps;
mod measurement;
mod replayer;
mod search;
mod supply;
mod timeline;
mod trial;

use std::io;

use heapfuzz::__internal::Instance;
use serde::{Deserialize, Serialize};

use super::options::Options;
use super::program::Study;
use super::report::{Request, Timeline};
use budget::in_time;
use replayer::Replayer;
pub(super) use search::Search;
pub(super) use trial::Trial;

#[derive(Serialize, Deserialize)]
pub(super) enum Outcome {
    Measured(Box<Results>),
    /// The allocator was stopped on this line, before there was anything to measure.
    TooSlow {
        line: u64,
    },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Results {
    pub usual_align: usize,
    /// Whether the heap is the subject's own array, whatever size was asked for.
    pub is_own_array: bool,
    pub search: Search,
    pub trial: Trial,
    pub below_min_heap: Option<Trial>,
    pub timeline: Option<Timeline>,
    /// Whether some replay was stopped because the allocator had become too slow.
    pub is_cut_short: bool,
}

pub(super) fn measure(
    heap: &mut Instance,
    report: &dyn Fn(u64, u64),
    study: &Study<'_>,
    options: &Options,
    assumed: Option<&Request>,
) -> io::Result<Outcome> {
    let align = options.align.unwrap_or(study.log.summary().usual_align);
    let mut replayer = Replayer::new(heap, report, study.log, &study.profile, align);
    replayer.assumed = assumed;
    if options.align.is_none() && study.profile.lacks_alignment {
        replayer.settle_alignment()?;
    }
    Ok(match in_time(run(&mut replayer, study, options))?.flatten() {
        Some(results) => Outcome::Measured(Box::new(results)),
        None => Outcome::TooSlow { line: replayer.budget.stopped_at.unwrap_or(0) },
    })
}

/// Each step has a budget of its own, so that a slow search does not cost the diagnosis.
fn run<'a>(
    replayer: &mut Replayer<'a>,
    study: &'a Study<'_>,
    options: &Options,
) -> io::Result<Option<Results>> {
    let summary = study.log.summary();
    let (search, mut trial, mut below_min_heap);
    let asked = options.heap.or(summary.heap.map(|heap| heap.size));
    if let Some(size) = replayer.own_array().or(asked) {
        let first = replayer.trial(size)?;
        replayer.budget.renew();
        search = replayer.search(Some((size, first.failure.is_none())))?;
        replayer.budget.renew();
        trial = if summary.is_finding { replayer.first_leak(first)? } else { first };
        below_min_heap = None;
    } else {
        search = replayer.search(None)?;
        let (size, refused) = match &search {
            Search::Found { fits, refused } => (*fits, *refused),
            Search::Impossible(obstacle) => (obstacle.heap, None),
            Search::Unfinished => return Ok(None),
        };
        replayer.budget.renew();
        trial = replayer.trial(size)?;
        below_min_heap = in_time(refused.map(|size| replayer.trial(size)).transpose())?.flatten();
    }
    // An allocator can run out of something else than room, such as entries in a table.
    if let (Search::Impossible(obstacle), Some(request)) = (&search, &trial.failure) {
        trial.unsupported |= obstacle.unsupported && obstacle.request.event == request.event;
    }
    replayer.budget.renew();
    for trial in [&mut trial].into_iter().chain(&mut below_min_heap) {
        in_time(replayer.take_out_leaks(trial, &study.piles))?;
    }
    let events = trial.failure.as_ref().map_or(study.profile.events, |request| request.event);
    let timeline = options.timeline.then(|| replayer.timeline(trial.size, events, &study.piles));
    Ok(Some(Results {
        usual_align: replayer.usual_align.bytes(),
        is_own_array: replayer.own_array().is_some(),
        search,
        trial,
        below_min_heap,
        timeline: in_time(timeline.transpose())?.flatten(),
        is_cut_short: replayer.budget.stopped_at.is_some(),
    }))
}
