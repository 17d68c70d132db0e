//! The instance's side of its source of memory: loading the subject, and the quota of a store.

use std::alloc::Layout;
use std::ops::Range;

use super::{Instance, Status};
use crate::error::Error;
use crate::memory::{Allowance, Caller, Isolation, Memory, Notice, Store, Unserved, Usage};
use crate::model::Call;

/// The least quota is this many times what the subject took for its first block, which shows its
/// step of growth. With less, sound allocators cannot even keep their own tables.
const STEPS_IN_LEAST_QUOTA: usize = 4;
const MOST_LEAST_QUOTA: usize = if usize::BITS < 64 { 32 << 20 } else { 256 << 20 };

/// What an instance knows of the store that its subject draws on.
#[derive(Default)]
pub(super) struct Drawn {
    /// The store's count of calls when the regions were last brought up to date.
    seen_calls: u64,
    /// What loading the subject and its first block took.
    at_first: Usage,
    /// Whether the regions may fall behind, as nothing looks at them.
    is_unwatched: bool,
}

impl Instance {
    pub(crate) fn memory(&self) -> &dyn Memory {
        self.subject.memory()
    }

    /// The store that the subject draws on, if its heap has no size of its own.
    #[inline]
    pub(crate) fn store(&self) -> Option<&'static dyn Store> {
        self.store
    }

    /// Whether the harness lays out the subject's memory.
    #[must_use]
    pub fn takes_regions(&self) -> bool {
        self.memory().takes_regions()
    }

    pub(crate) fn least_isolation(&self) -> Isolation {
        self.memory().isolation()
    }

    /// How many blocks a table must have room for beforehand, so that it does not grow during a run.
    /// A store may be behind the harness's own malloc too.
    pub(crate) fn reserved_blocks(&self) -> usize {
        if self.store.is_some() { 1 << 16 } else { 0 }
    }

    /// Readies this process for the subject's memory and loads the subject, unless that is done.
    pub(crate) fn attach(&mut self) -> Result<(), Error> {
        if self.is_attached {
            return Ok(());
        }
        self.blocks.reserve(self.reserved_blocks());
        let status: &'static Status = Box::leak(Box::new(self.status.clone()));
        let on_notice = Box::new(|notice| match notice {
            Notice::Refused => status.refused_in.set(status.heartbeat.get()),
            Notice::Unserved(call) => status.note_unserved(call),
        });
        self.subject.memory().attach(&mut self.arena, on_notice)?;
        if self.memory().loading().is_some() {
            self.watched_as(Caller::SetUp, Call::Build, |this| {
                this.subject.memory().load(&mut this.arena);
            });
        }
        self.is_attached = true;
        Ok(())
    }

    /// Runs the subject's own code, with its store taking all calls for those of `caller`.
    pub(super) fn watched_as<T>(
        &mut self,
        caller: Caller,
        call: Call,
        run: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let store = self.store;
        self.watched(call, |this| as_caller(store, caller, || run(this)))
    }

    /// The quota counts from what the subject takes for its first block, which no failure may hit.
    pub(super) fn start_quota(&mut self, store: &'static dyn Store) {
        let first_block = if self.contract().frees { self.take_and_free_a_byte() } else { None };
        if first_block.is_none() && store.refusals().all > 0 {
            self.status.note_unserved(Unserved::FirstMemory);
        }
        self.drawn.at_first = store.usage();
        self.set_quota(self.quota(), usize::MAX);
        self.update_regions();
        self.start = match first_block {
            Some(address) => match self.arena.region_of(&(address..address)) {
                Some(region) => region.start,
                None => self.arena.page_of(address),
            },
            None => store.next_address().unwrap_or(self.start),
        };
        self.status.heap_start.set(self.start as u64);
    }

    /// Gives the address that the byte had.
    fn take_and_free_a_byte(&mut self) -> Option<usize> {
        let (store, layout) = (self.store, Layout::new::<u8>());
        self.call(Call::FirstBlock, |heap| {
            as_caller(store, Caller::SetUp, || {
                // SAFETY: every contract allows one byte.
                let block = unsafe { heap.allocate(layout) }?;
                // SAFETY: the block is live, with this layout.
                unsafe { heap.deallocate(block, layout) };
                Some(block.addr().get())
            })
        })
    }

    /// Runs `own_work` of the harness, whose mappings must not use up the subject's quota.
    pub(super) fn beside_quota<T>(&mut self, own_work: impl FnOnce(&mut Self) -> T) -> T {
        let Some(store) = self.store else { return own_work(self) };
        let before = store.usage();
        let result = own_work(self);
        let mut allowance = store.allowance();
        allowance.quota = allowance.quota.saturating_add(store.usage().since(before).accessible);
        store.set_allowance(allowance);
        result
    }

    /// The least quota that suits the subject's step of growth.
    pub(crate) fn least_quota(&self) -> Usage {
        let least = |bytes: usize| bytes.saturating_mul(STEPS_IN_LEAST_QUOTA).min(MOST_LEAST_QUOTA);
        let Usage { accessible, reserved } = self.drawn.at_first;
        Usage { accessible: least(accessible), reserved: least(reserved) }
    }

    /// The quota of this heap.
    pub(crate) fn quota(&self) -> usize {
        self.shape.size.max(self.least_quota().accessible)
    }

    /// Also ends any failures that were still to come.
    pub(crate) fn set_quota(&mut self, quota: usize, largest_call: usize) {
        if let Some(store) = self.store {
            let quota = self.drawn.at_first.accessible.saturating_add(quota);
            store.set_allowance(Allowance { quota, largest_call });
            store.fail(0);
        }
    }

    /// The calls that the store had served or refused after the last operation.
    #[inline]
    pub(crate) fn store_calls(&self) -> u64 {
        self.drawn.seen_calls
    }

    #[inline]
    pub(super) fn follow_store(&mut self) {
        if !self.drawn.is_unwatched
            && self.store.is_some_and(|store| store.calls() != self.drawn.seen_calls)
        {
            self.update_regions();
        }
    }

    /// Spares the operations that follow the upkeep of the regions, which costs as much as there are
    /// mappings. They must have no observer, and the heap has no region until it is watched again.
    pub(crate) fn stop_watching_store(&mut self) {
        self.drawn.is_unwatched = true;
        self.arena.forget_own_regions();
    }

    pub(crate) fn watch_store(&mut self) {
        self.drawn.is_unwatched = false;
        self.update_regions();
    }

    fn update_regions(&mut self) {
        self.drawn.seen_calls = self.store.map_or(0, |store| store.calls());
        self.subject.memory().update_regions(&mut self.arena);
        self.count_total();
    }

    pub(super) fn count_total(&mut self) {
        self.total = self.regions().iter().map(Range::len).sum();
    }

    /// Makes a region of the memory that `block` lies in, if the subject may have that. It gives
    /// that memory.
    #[cold]
    pub(crate) fn adopt(&mut self, block: &Range<usize>) -> Option<Range<usize>> {
        let adopted = self.subject.memory().adopt(&mut self.arena, block)?;
        self.count_total();
        Some(adopted)
    }
}

/// Runs `body` with `store` taking its calls for those of `caller`.
#[inline]
pub(crate) fn as_caller<T>(
    store: Option<&'static dyn Store>,
    caller: Caller,
    body: impl FnOnce() -> T,
) -> T {
    /// The caller is put back after a panic too.
    struct Restore(&'static dyn Store);

    impl Drop for Restore {
        fn drop(&mut self) {
            self.0.set_caller(Caller::Harness);
        }
    }

    let _restore = store.map(|store| {
        store.set_caller(caller);
        Restore(store)
    });
    body()
}
