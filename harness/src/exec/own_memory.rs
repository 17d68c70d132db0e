//! Subjects that get no region: a static array, or a backing store with a quota.

use std::io;
use std::ops::Range;

use super::{Instance, Status};
use crate::memory::{Backing, Caller, serve_calls, writable_mapping_at};
use crate::model::{Call, Op};
use crate::subject::Memory;

/// The least quota is this many times what the subject took for its first block, which shows its
/// step of growth. With less, sound allocators cannot even keep their own tables.
const STEPS_IN_LEAST_QUOTA: usize = 4;
const MOST_LEAST_QUOTA: usize = if usize::BITS < 64 { 32 << 20 } else { 256 << 20 };
/// Room for this many blocks and regions is made beforehand, as malloc may be the subject.
const RESERVED: usize = 1 << 16;

impl Instance {
    /// Sends this process's calls for memory to a backing store, and loads the subject.
    pub(crate) fn attach_backing(&mut self) -> io::Result<()> {
        if Backing::lock().is_some() {
            return Ok(());
        }
        self.blocks.reserve(RESERVED);
        self.arena.reserve_regions(RESERVED);
        let status: &'static Status = Box::leak(Box::new(self.status.clone()));
        let on_refusal = Box::new(|| status.refused_in.set(status.heartbeat.get()));
        Backing::install(self.arena.window_for_backing(), on_refusal)?;
        serve_calls()?;
        if let Memory::Mapped(Some(load)) = self.subject.memory.clone() {
            let segment = self.watched(Call::Build, |_| as_caller(Caller::SetUp, || load()));
            self.own.elsewhere.push(segment);
        }
        Ok(())
    }

    /// Whether the subject is best loaded once, before the processes of its heaps are forked.
    pub(crate) fn has_library(&self) -> bool {
        matches!(self.subject.memory, Memory::Mapped(Some(_)))
    }

    /// The addresses where most of its blocks will lie.
    pub(super) fn own_area(&mut self) -> Range<usize> {
        let area = match self.subject.memory.clone() {
            Memory::Static(load) => {
                let segment = self.watched(Call::Build, |_| load());
                (self.own.start, self.own.elsewhere) = (Some(segment.start), vec![segment.clone()]);
                segment
            }
            _ => self.arena.window_for_backing(),
        };
        self.update_regions();
        area
    }

    /// The quota counts from what the subject takes for its first block, which no failure may hit.
    pub(super) fn start_quota(&mut self) {
        let mut first_block = None;
        if self.contract().frees {
            let first = std::alloc::Layout::new::<u8>();
            first_block = self.call(Call::Build, |heap| {
                // SAFETY: every contract allows one byte, and the block is freed with its layout.
                as_caller(Caller::SetUp, || unsafe {
                    heap.allocate(first).inspect(|&block| heap.deallocate(block, first))
                })
            });
        }
        self.own.at_first = Backing::lock().map_or([0; 2], |backing| backing.mapped());
        self.set_quota(self.quota(), usize::MAX);
        self.update_regions();
        self.own.start = match first_block.map(|block| block.addr().get()) {
            Some(address) => Some(
                self.arena.region_of(&(address..address)).map_or(address & !0xfff, |all| all.start),
            ),
            None => Backing::lock().and_then(|backing| backing.next_mapping()),
        };
        self.status.heap_start.set(self.start() as u64);
    }

    /// Runs `own_work` of the harness, whose mappings must not use up the subject's quota.
    pub(super) fn beside_quota<T>(&mut self, own_work: impl FnOnce(&mut Self) -> T) -> T {
        let before = Backing::lock().map(|backing| backing.mapped()[0]);
        let result = own_work(self);
        if let Some((mut backing, before)) = Backing::lock().zip(before) {
            backing.quota =
                backing.quota.saturating_add(backing.mapped()[0].saturating_sub(before));
        }
        result
    }

    /// The least quota that suits the subject's step of growth: of accessible bytes, and of all.
    pub(crate) fn least_quota(&self) -> [usize; 2] {
        self.own
            .at_first
            .map(|bytes| bytes.saturating_mul(STEPS_IN_LEAST_QUOTA).min(MOST_LEAST_QUOTA))
    }

    /// The quota of this heap.
    pub(crate) fn quota(&self) -> usize {
        self.shape.size.max(self.least_quota()[0])
    }

    /// Also ends any failures that were still to come.
    pub(crate) fn set_quota(&mut self, quota: usize, largest_call: usize) {
        if let Some(mut backing) = Backing::lock() {
            backing.quota = self.own.at_first[0].saturating_add(quota);
            (backing.largest_call, backing.failures) = (largest_call, 0);
        }
    }

    /// Runs a `Fail`. False if the subject has no backing store.
    pub(super) fn fail(&mut self, op: Op) -> bool {
        let Op::Fail { calls } = op else { return false };
        Backing::lock()
            .filter(|_| self.contract().has_backing)
            .map(|mut backing| backing.failures = calls)
            .is_some()
    }

    #[inline]
    pub(super) fn follow_backing(&mut self) {
        if Backing::calls() != self.own.seen_calls {
            self.update_regions();
        }
    }

    fn update_regions(&mut self) {
        let backing = Backing::lock().filter(|_| self.subject.contract().has_backing);
        self.own.seen_calls = Backing::calls();
        let served = backing.iter().flat_map(|backing| backing.accessible());
        // SAFETY: only a call into the subject changes these, and this follows each that may have.
        unsafe { self.arena.set_own_regions(served.chain(self.own.elsewhere.iter().cloned())) };
        self.total = self.regions().iter().map(Range::len).sum();
    }

    /// Makes a region of the memory that `block` lies in, if the subject can have that from
    /// elsewhere than the backing store. It gives that memory.
    #[cold]
    pub(crate) fn adopt(&mut self, block: &Range<usize>) -> Option<Range<usize>> {
        if !self.contract().has_backing || self.arena.window_for_backing().contains(&block.start) {
            return None;
        }
        let mapping =
            writable_mapping_at(block.start).filter(|mapping| block.end <= mapping.end)?;
        let met = self
            .own
            .elsewhere
            .extract_if(.., |known| known.start < mapping.end && mapping.start < known.end);
        let mapping = met
            .fold(mapping.clone(), |all, known| all.start.min(known.start)..all.end.max(known.end));
        self.own.elsewhere.push(mapping.clone());
        self.update_regions();
        Some(mapping)
    }
}

/// Runs `body` with the backing store taking its calls for those of `caller`.
#[inline]
pub(super) fn as_caller<T>(caller: Caller, body: impl FnOnce() -> T) -> T {
    struct Restore;

    impl Drop for Restore {
        fn drop(&mut self) {
            Backing::set_caller(Caller::Harness);
        }
    }

    Backing::set_caller(caller);
    let _restore = Restore;
    body()
}
