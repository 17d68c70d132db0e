//! The backing store of a subject that maps its own memory: its limits, and what it has done.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::page_table::PageTable;
use super::{Allowance, Caller, Refusals, Store, Usage};

/// So many of the ranges that one operation takes away are looked at.
pub(crate) const RELEASES: usize = 32;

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

    pub(super) fn usage(&self) -> Usage {
        Usage { accessible: self.table.bytes.accessible, reserved: self.table.bytes.total() }
    }
}

/// The backing store of this process. Until one is installed, it is empty and does nothing.
pub(super) struct BackingStore;

impl Store for BackingStore {
    fn set_caller(&self, caller: Caller) {
        Backing::set_caller(caller);
    }

    fn calls(&self) -> u64 {
        Backing::calls()
    }

    fn refusals(&self) -> Refusals {
        let Some(backing) = Backing::lock() else { return Refusals::default() };
        Refusals { all: backing.refused, injected: backing.injected }
    }

    fn usage(&self) -> Usage {
        Backing::lock().map(|backing| backing.usage()).unwrap_or_default()
    }

    fn share_of_pieces(&self) -> f64 {
        Backing::lock().map_or(0.0, |backing| backing.table.fullness())
    }

    fn allowance(&self) -> Allowance {
        let Some(backing) = Backing::lock() else { return Allowance { quota: 0, largest_call: 0 } };
        Allowance { quota: backing.quota, largest_call: backing.largest_call }
    }

    fn set_allowance(&self, allowance: Allowance) {
        if let Some(mut backing) = Backing::lock() {
            backing.quota = allowance.quota;
            backing.largest_call = allowance.largest_call;
        }
    }

    fn fail(&self, calls: u8) {
        if let Some(mut backing) = Backing::lock() {
            backing.failures = calls;
        }
    }

    fn take_released(&self, visit: &mut dyn FnMut(Range<usize>)) {
        if let Some(mut backing) = Backing::lock() {
            for range in backing.released.drain(..) {
                visit(range);
            }
        }
    }

    fn next_address(&self) -> Option<usize> {
        Backing::lock()?.next_mapping()
    }
}
