//! What the interpreter is doing, in shared memory, for the parent of a worker that dies or hangs.

use super::Stage;
use crate::memory::Unserved;
use crate::model::{BlockId, Call, THREADS};
use crate::sys::{AllWords, Word};

pub(crate) struct Status {
    /// Changes with every call into the subject. The low byte is the [`Call`], plus
    /// [`RETURNED`](Self::RETURNED) once it is over.
    pub heartbeat: Word,
    /// A [`Stage::word`].
    pub stage: Word,
    /// The operations of this run that have reached the subject.
    pub ops: Word,
    /// The addresses of the first region's start, the lowest one's, and the highest one's end.
    pub heap_start: Word,
    pub heap_bottom: Word,
    pub heap_end: Word,
    /// The child that is running the heap, if that needs a process of its own.
    pub child: Word,
    /// The heartbeat of the last call that the backing store refused something.
    pub refused_in: Word,
    /// The set of calls that the backing store could not serve.
    pub unserved: Word,
    /// Not 0 if the subject may have to set a thread up in this call.
    pub has_new_thread: Word,
    /// Not 0 while a probe follows a loss whose rate has not fallen.
    pub is_losing: Word,
    /// During a realloc, what a copy of the new size would read beyond the old block.
    pub beyond_start: Word,
    pub beyond_end: Word,
    pub thread_calls: [ThreadCall; THREADS as usize],
}

/// The call that a thread is in. Its word is the [`Call`] plus one, as shared memory starts as zeros.
pub(crate) struct ThreadCall(Word);

impl ThreadCall {
    #[inline]
    pub fn begin(&self, call: Call) {
        self.0.set(call as u64 + 1);
    }

    #[inline]
    pub fn end(&self) {
        self.0.set(0);
    }

    fn get(&self) -> Option<Call> {
        let index = self.0.get().checked_sub(1)?;
        Call::ALL.get(index as usize).copied()
    }
}

// SAFETY: it holds only words.
unsafe impl AllWords for Status {}

impl Status {
    pub const RETURNED: u64 = 0x80;

    /// Whether the subject is running, and not the harness.
    pub fn is_in_call(&self) -> bool {
        self.heartbeat.get() & Self::RETURNED == 0 && self.heartbeat.get() != 0
    }

    pub fn note_unserved(&self, call: Unserved) {
        self.unserved.set(self.unserved.get() | call.bit());
    }

    /// Whether the backing store has refused something during this call.
    pub fn was_just_refused(&self) -> bool {
        self.is_in_call() && self.refused_in.get() == self.heartbeat.get()
    }

    /// What to add to a sentence about the call: its thread, or in a race what each one is doing.
    pub fn threads_at_work(&self) -> Option<String> {
        let calls = self.thread_calls.iter().enumerate();
        let at_work: Vec<(usize, Call)> =
            calls.filter_map(|(thread, call)| Some((thread, call.get()?))).collect();
        let (first_thread, _) = at_work.first()?;
        if self.last_call() != Call::Race {
            return Some(format!(" on thread {first_thread}"));
        }
        let clauses: Vec<String> =
            at_work.iter().map(|(thread, call)| format!("thread {thread} is {call}")).collect();
        Some(format!(": {}", clauses.join(", ")))
    }

    /// Whether what was just refused may have been a thread's own state, which few can do without.
    pub fn was_refused_for_a_thread(&self) -> bool {
        self.was_just_refused() && self.has_new_thread.get() != 0
    }

    pub fn last_call(&self) -> Call {
        Call::ALL[usize::from(self.heartbeat.get() as u8 & 0x7f) % Call::ALL.len()]
    }

    #[inline]
    pub fn set_stage(&self, stage: Stage) {
        self.stage.set(stage.word());
    }

    pub fn stage(&self) -> Stage {
        Stage::from_word(self.stage.get())
    }
}

impl Stage {
    #[inline]
    pub fn word(self) -> u64 {
        let (tag, index) = match self {
            Self::Op(index) => (0, index as u64),
            Self::Drain(block) => (1, block.into()),
            Self::Build => (2, 0),
            Self::End => (3, 0),
            Self::Probe => (4, 0),
        };
        index << 3 | tag
    }

    pub fn from_word(word: u64) -> Self {
        match word & 7 {
            0 => Self::Op((word >> 3) as usize),
            1 => Self::Drain((word >> 3) as BlockId),
            2 => Self::Build,
            3 => Self::End,
            _ => Self::Probe,
        }
    }
}
