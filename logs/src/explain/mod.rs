//! Replays a log on an allocator, and says why the heap runs out.

mod notes;
mod program;
mod replay;
pub(crate) mod report;
mod verdict;

use std::io;
use std::time::Duration;

use heapfuzz::__internal::{Align, isolated};
use heapfuzz::Subject;

use crate::recording::Recording;
use program::{Piles, Profile};
use replay::Search;
use report::Explanation;

/// One call into the subject may take this long. The worker's own sorting is allowed for as well.
const TIMEOUT: Duration = Duration::from_secs(10);
const TIMEOUT_PER_BLOCK: Duration = Duration::from_micros(2);

/// What to find out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The heap's size. Without it, that of a trace, or else the smallest that fits.
    pub heap: Option<usize>,
    /// The alignment of requests for which the log gives none.
    pub align: Option<Align>,
    /// Whether to sample the heap over time.
    pub timeline: bool,
}

/// Why there is no explanation.
#[derive(Debug, thiserror::Error)]
pub enum ExplainError {
    /// The allocator panicked, crashed or hung.
    #[error("{0}")]
    Subject(String),
    /// The work could not be done.
    #[error("{0}")]
    Other(String),
}

fn other(cause: impl ToString) -> ExplainError {
    ExplainError::Other(cause.to_string())
}

/// A log that has been studied, and can be explained on any number of allocators.
pub struct Program<'a> {
    log: &'a Recording,
    profile: Profile,
    piles: Piles,
}

impl<'a> Program<'a> {
    /// Finds the log's peak and its leaks.
    pub fn study(log: &'a Recording) -> Result<Self, ExplainError> {
        let (profile, piles) = Profile::of(log).map_err(other)?;
        Ok(Self { log, profile, piles })
    }

    /// The length of one replay.
    #[must_use]
    pub fn events(&self) -> u64 {
        self.profile.events
    }

    /// Replays the log on `subject` in a worker process. `progress` is told the events done in
    /// the current replay, and that replay's number.
    pub fn explain(
        &self,
        subject: &Subject,
        options: &Options,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Explanation, ExplainError> {
        let timeout = TIMEOUT + TIMEOUT_PER_BLOCK * self.profile.block_numbers as u32;
        let work = |heap: &mut _, report: &dyn Fn(u64, u64)| {
            replay::measure(heap, report, self, options).map_err(|error| error.to_string())
        };
        let measured = isolated(subject, timeout, progress, work)
            .map_err(other)?
            .map_err(ExplainError::Subject)?
            .map_err(other)?;
        self.interpret(subject, options, measured).map_err(other)
    }

    fn interpret(
        &self,
        subject: &Subject,
        options: &Options,
        measured: replay::Results,
    ) -> io::Result<Explanation> {
        let notes = notes::notes(self, options, &measured);
        let (min_heap, refused_heap, obstacle) = match measured.search {
            Search::Found { fits, refused } => (Some(fits), refused, None),
            Search::Impossible(obstacle) => (None, None, Some(obstacle)),
        };
        let fitting_heap = measured.trial.failure.is_none().then_some(measured.trial.size);
        let below =
            measured.below_min_heap.map(|trial| verdict::diagnose(self, subject.contract(), trial));
        Ok(Explanation {
            subject: subject.name().to_owned(),
            diagnosis: verdict::diagnose(self, subject.contract(), measured.trial)?,
            min_heap,
            refused_heap,
            obstacle,
            headroom: fitting_heap.zip(min_heap).map(|(heap, least)| heap.saturating_sub(least)),
            peak_live_bytes: self.log.summary().stats.peak_live_bytes,
            below_min_heap: below.transpose()?,
            notes,
            timeline: measured.timeline,
        })
    }
}
