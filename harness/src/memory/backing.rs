//! The backing store of a subject that maps its own memory: its limits, and what it has done.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::page_table::PageTable;

/// So many of the ranges that one operation takes away are looked at.
pub(crate) const RELEASES: usize = 32;

/// Whose calls for memory are coming in.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Caller {
    /// Its memory comes from the kernel.
    Harness,
    /// The subject, while it loads, grants its first block, or starts or ends a thread.
    SetUp,
    Subject,
}

/// A signal handler serves the calls, so there is one store for the process.
static STORE: OnceLock<Mutex<Backing>> = OnceLock::new();
static CALLER: AtomicU8 = AtomicU8::new(Caller::Harness as u8);
static CALLS: AtomicU64 = AtomicU64::new(0);

pub(crate) struct Backing {
    pub(super) window: Range<usize>,
    pub(super) table: PageTable,
    pub(super) program_break: usize,
    /// The most accessible bytes, in all and in one call.
    pub quota: usize,
    pub largest_call: usize,
    /// So many of the next calls fail.
    pub failures: u8,
    /// The calls that were refused, and those of them that were made to fail.
    pub refused: u64,
    pub injected: u64,
    /// What was taken away since this was last cleared.
    pub released: Vec<Range<usize>>,
    /// Is told of each refusal, as the subject may not survive it.
    pub(super) on_refusal: Box<dyn Fn() + Send>,
}

impl Backing {
    /// Serves the memory calls of this process from `window`, which is reserved and otherwise unused.
    pub fn install(window: Range<usize>, on_refusal: Box<dyn Fn() + Send>) -> std::io::Result<()> {
        let backing = Self {
            table: PageTable::new(),
            program_break: window.start,
            quota: window.len() / 4,
            largest_call: usize::MAX,
            failures: 0,
            refused: 0,
            injected: 0,
            released: Vec::with_capacity(RELEASES),
            on_refusal,
            window,
        };
        match STORE.set(Mutex::new(backing)) {
            Ok(()) => Ok(()),
            Err(_) => Err(std::io::Error::other("this process has a backing store already")),
        }
    }

    /// Nothing may be allocated while this is held, as that could call the store.
    pub fn lock() -> Option<MutexGuard<'static, Self>> {
        Some(STORE.get()?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    #[inline]
    pub fn set_caller(caller: Caller) {
        CALLER.store(caller as u8, Relaxed);
    }

    pub(super) fn caller() -> Caller {
        match CALLER.load(Relaxed) {
            stored if stored == Caller::Subject as u8 => Caller::Subject,
            stored if stored == Caller::SetUp as u8 => Caller::SetUp,
            _ => Caller::Harness,
        }
    }

    /// The calls that it has served or refused so far.
    #[inline]
    pub fn calls() -> u64 {
        CALLS.load(Relaxed)
    }

    pub(super) fn count_call() {
        CALLS.fetch_add(1, Relaxed);
    }

    pub fn accessible(&self) -> impl Iterator<Item = Range<usize>> {
        self.table.accessible()
    }

    /// The bytes that are accessible, and all that are mapped.
    pub fn mapped(&self) -> [usize; 2] {
        [self.table.bytes.accessible, self.table.bytes.total()]
    }

    /// How near it is to having too many, from 0 to 1.
    pub fn share_of_mappings(&self) -> f64 {
        self.table.fullness()
    }

    pub fn has_too_many_mappings(&self) -> bool {
        self.table.is_full()
    }
}
