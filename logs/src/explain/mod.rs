//! Says why a heap ran out: the one in the log, or that of an allocator that replays the log.

mod evidence;
mod flaws;
mod logged;
mod notes;
mod options;
mod picture;
mod program;
mod replay;
pub(crate) mod report;
mod rules;
mod verdict;

use std::io;
use std::time::Duration;

use heapfuzz::__internal::isolated;
use heapfuzz::Subject;

use crate::recording::Recording;
use logged::HeapSize;
pub use options::Options;
use program::Study;
use replay::{Outcome, Search};
use report::{Explanation, Request};

/// One call into the subject may take this long. The worker's own sorting is allowed for as well.
const TIMEOUT: Duration = Duration::from_secs(10);
const TIMEOUT_PER_BLOCK: Duration = Duration::from_micros(2);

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

/// A log that has been studied, and can be explained by itself or on any number of allocators.
pub struct Program<'a>(Study<'a>);

impl<'a> Program<'a> {
    /// Finds the log's peak, its failure and its leaks.
    pub fn study(log: &'a Recording) -> Result<Self, ExplainError> {
        Study::of(log).map(Self).map_err(other)
    }

    /// The length of one replay.
    #[must_use]
    pub fn events(&self) -> u64 {
        self.0.profile.events
    }

    /// Rebuilds the heap from the log's own addresses, and explains the failure that was logged.
    pub fn explain_logged(&self, options: &Options) -> Result<Explanation, ExplainError> {
        let declared = self.0.log.summary().heap.map(|heap| heap.size + self.0.profile.growth);
        let size = options
            .heap
            .or(declared)
            .map_or(HeapSize::Unknown, |size| HeapSize::Given(size as u64));
        logged::explain(&self.0, size, options.timeline).map_err(other)
    }

    /// As [`Self::explain_logged`], if a request failed in the log. `heap` was chosen for another
    /// allocator, so it counts only if the addresses bear it out.
    pub fn logged_failure(&self, heap: Option<usize>) -> Result<Option<Explanation>, ExplainError> {
        let size = heap.map_or(HeapSize::Unknown, |size| HeapSize::Perhaps(size as u64));
        let explain = |_| logged::explain(&self.0, size, false);
        self.0.failure.map(explain).transpose().map_err(other)
    }

    /// Replays the log on `subject` in a worker process. `progress` is told the events done in
    /// the current replay, and that replay's number.
    pub fn explain(
        &self,
        subject: &Subject,
        options: &Options,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Explanation, ExplainError> {
        let timeout = TIMEOUT + TIMEOUT_PER_BLOCK * self.0.profile.block_numbers as u32;
        let assumed = self.assumed_request(options.heap)?;
        let work = |heap: &mut _, report: &dyn Fn(u64, u64)| {
            let outcome = replay::measure(heap, report, &self.0, options, assumed.as_ref());
            postcard::to_stdvec(&outcome.map_err(|error| error.to_string())).unwrap_or_default()
        };
        let bytes = isolated(subject, timeout, progress, work)
            .map_err(other)?
            .map_err(ExplainError::Subject)?;
        let outcome: Result<Outcome, String> = postcard::from_bytes(&bytes).map_err(other)?;
        let outcome = outcome.map_err(other)?;
        let mut explanation = match outcome {
            Outcome::Measured(results) => self.interpret(subject, options, *results),
            Outcome::TooSlow { line } => self.without_subject(options, line),
        }
        .map_err(other)?;
        explanation.subject = Some(subject.name().to_owned());
        if explanation.stopped_at_line.is_none() {
            explanation.notes.extend(assumed.as_ref().map(notes::assumed));
        }
        Ok(explanation)
    }

    /// The logged failure, if its size has to be inferred from the gaps of the log's own heap.
    fn assumed_request(&self, heap: Option<usize>) -> Result<Option<Request>, ExplainError> {
        let torn = self.0.log.summary().torn_failure;
        let is_doubtful = self.0.failure.is_some_and(|failure| {
            failure.event.requested() == Some(0) || Some(failure.event.line) == torn
        });
        let logged = if is_doubtful { self.logged_failure(heap)? } else { None };
        let request = logged.and_then(|logged| logged.diagnosis.failure);
        Ok(request.filter(|request| request.size_is_assumed))
    }

    /// For a subject that was stopped on `line`, because it had become too slow.
    fn without_subject(&self, options: &Options, line: u64) -> io::Result<Explanation> {
        let size = options.heap.or(self.0.log.summary().heap.map(|heap| heap.size));
        let size = size.map_or(HeapSize::Unknown, |size| HeapSize::Modelled(size as u64));
        let mut explanation = logged::explain(&self.0, size, options.timeline)?;
        explanation.notes.insert(0, notes::stopped(line));
        explanation.stopped_at_line = Some(line);
        Ok(explanation)
    }

    fn interpret(
        &self,
        subject: &Subject,
        options: &Options,
        measured: replay::Results,
    ) -> io::Result<Explanation> {
        let notes = notes::of_replay(&self.0, options, &measured);
        let (min_heap, refused_heap, obstacle) = match measured.search {
            Search::Found { fits, refused } => (Some(fits), refused, None),
            Search::Impossible(obstacle) => (None, None, Some(obstacle)),
            Search::Unfinished => (None, None, None),
        };
        let fitting_heap = measured.trial.failure.is_none().then_some(measured.trial.size);
        let diagnose = |trial| verdict::diagnose(&self.0, subject.contract(), trial);
        Ok(Explanation {
            min_heap,
            refused_heap,
            obstacle,
            headroom: fitting_heap.zip(min_heap).map(|(heap, least)| heap.saturating_sub(least)),
            below_min_heap: measured.below_min_heap.map(diagnose).transpose()?,
            timeline: measured.timeline,
            ..Explanation::new(diagnose(measured.trial)?, self.0.peak_live_bytes(), notes)
        })
    }
}
