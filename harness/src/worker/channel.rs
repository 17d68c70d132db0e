//! The memory that a parent and its worker share.

use std::io;

use crate::error::Error;
use crate::exec::{Instance, Journal, Status};
use crate::oracle::{Counts, Tally};
use crate::subject::Subject;
use crate::sys::{AllWords, CrashSite, Shared, Word};

/// How far a long job has got.
pub(crate) struct Progress {
    /// The case that is running.
    pub case: Word,
    /// Set by the parent: the first case not to run.
    pub case_limit: Word,
    pub runs: Word,
    pub ops: Word,
    counts: [Word; Counts::WORDS],
}

impl Progress {
    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        for (figure, word) in counts.words().zip(&self.counts) {
            *figure = word.get();
        }
        counts
    }

    /// Counts a run's operations.
    pub fn add(&self, tally: &Tally) {
        let mut counts = self.counts();
        counts.add(&tally.counts);
        for (figure, word) in counts.words().zip(&self.counts) {
            word.set(*figure);
        }
        self.ops.add(tally.ops);
    }
}

// SAFETY: it holds only words.
unsafe impl AllWords for Progress {}

#[derive(Clone)]
pub(crate) struct Channel {
    pub status: Shared<Status>,
    pub journal: Shared<Journal>,
    pub crash: Shared<CrashSite>,
    pub progress: Shared<Progress>,
}

impl Channel {
    pub fn new() -> io::Result<Self> {
        let (status, journal) = (Shared::new()?, Shared::new()?);
        Ok(Self { status, journal, crash: Shared::new()?, progress: Shared::new()? })
    }

    /// An instance of `subject` that can be watched through this channel.
    pub fn instance(&self, subject: &Subject) -> Result<Instance, Error> {
        Instance::new(subject, self.status.clone(), self.journal.clone())
    }

    /// Changes for as long as the worker gets on.
    pub fn heartbeat(&self) -> u64 {
        self.status.heartbeat.get() ^ self.progress.ops.get().rotate_left(32)
    }
}
