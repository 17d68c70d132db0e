//! The backing store of a subject that maps its own memory: its limits, and what it has done.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::page_table::{Access, PageTable};
use super::placement::Window;
use super::{Allowance, Caller, Notice, OnNotice, Refusals, Store, Usage};

/// So many of the ranges that one operation takes away are looked at.
pub(crate) const RELEASES: usize = 32;

/// A signal handler serves the calls, so there is one store for the process.
static STORE: OnceLock<Mutex<Backing>> = OnceLock::new();
static CALLER: AtomicU8 = AtomicU8::new(Caller::Harness as u8);
static CALLS: AtomicU64 = AtomicU64::new(0);

pub(crate) struct Backing {
    pub(super) window: Window,
    pub(super) table: PageTable,
    pub(super) program_break: usize,
    /// The most accessible bytes, in all and in one call.
    pub(super) quota: usize,
    pub(super) largest_call: usize,
    /// So many of the next calls fail.
    pub(super) failures: u8,
    pub(super) refusals: Refusals,
    /// What was taken away since this was last cleared.
    pub(super) released: Vec<Range<usize>>,
    /// What the kernel was allowed to drop since this was last cleared.
    pub(super) freed_lazily: Vec<Range<usize>>,
    /// Whether the subject makes reserved pages accessible when they are touched.
    pub(super) commits_on_fault: bool,
    /// Whether it has made a mapping that a copy of this process would share.
    pub has_shared: bool,
    pub(super) on_notice: OnNotice,
}

impl Backing {
    /// Makes the store of this process, which puts mappings into `window`.
    pub(super) fn install(window: Window, on_notice: OnNotice) -> std::io::Result<()> {
        let backing = Self {
            table: PageTable::new(),
            program_break: window.for_break().start,
            quota: window.set_up_quota(),
            largest_call: usize::MAX,
            failures: 0,
            refusals: Refusals::default(),
            released: Vec::with_capacity(RELEASES),
            freed_lazily: Vec::with_capacity(RELEASES),
            commits_on_fault: false,
            has_shared: false,
            on_notice,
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

    /// The memory that blocks may lie in.
    pub(super) fn accessible(&self) -> impl Iterator<Item = Range<usize>> {
        self.table.runs(|access| access != Access::Reserved || self.commits_on_fault)
    }

    /// Gives the `errno`.
    pub(super) fn refuse(&mut self) -> i32 {
        self.refusals.all += 1;
        (self.on_notice)(Notice::Refused);
        libc::ENOMEM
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
        Backing::lock().map(|backing| backing.refusals).unwrap_or_default()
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

    fn take_freed_lazily(&self, visit: &mut dyn FnMut(Range<usize>)) {
        if let Some(mut backing) = Backing::lock() {
            for range in backing.freed_lazily.drain(..) {
                visit(range);
            }
        }
    }

    fn let_pieces_touch(&self) {
        if let Some(mut backing) = Backing::lock() {
            backing.window.is_touching = true;
        }
    }

    fn next_address(&self) -> Option<usize> {
        let backing = Backing::lock()?;
        backing.window.room_for(&backing.table, crate::sys::platform::page_size())
    }
}
