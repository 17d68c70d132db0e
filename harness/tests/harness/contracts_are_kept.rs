//! Designs that a contract key or an adapter makes clean, and that are findings without it.
#![allow(unsafe_op_in_unsafe_fn, reason = "the conditions are the traits' own")]

use std::alloc::Layout;
use std::ptr::NonNull;

use heapfuzz::{Contract, Kind, OffsetAllocator, Offsets, RegionAllocator, Subject, Unsupported};
use heapfuzz_allocators::HoleList;

use crate::{assert_clean, assert_finds, fuzz};

type Answer = Result<Option<NonNull<u8>>, Unsupported>;

const PLAIN: u8 = 0;
const SHORT_RESET: u8 = 1;
const TRUSTS_ZERO: u8 = 2;
const PANICS: u8 = 3;
const REFUSES: u8 = 4;

/// A bump allocator with a habit, which its contract states if it is `DECLARED`.
struct Arena<const HABIT: u8, const DECLARED: bool> {
    start: NonNull<u8>,
    used: usize,
    size: usize,
    ever_used: usize,
}

impl<const HABIT: u8, const DECLARED: bool> RegionAllocator for Arena<HABIT, DECLARED> {
    fn contract() -> Contract {
        Contract::new()
            .with_frees(HABIT == PLAIN && !DECLARED)
            .with_fresh_zero(HABIT == TRUSTS_ZERO && DECLARED)
            .with_panics_on_oom(HABIT == PANICS && DECLARED)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        Some(Self { start, used: 0, size, ever_used: 0 })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let offset = self.used + self.start.add(self.used).align_offset(layout.align());
        let end = offset.checked_add(layout.size()).filter(|&end| end <= self.size);
        assert!(end.is_some() || HABIT != PANICS, "out of memory");
        self.used = end.filter(|_| HABIT != REFUSES)?;
        self.ever_used = self.ever_used.max(self.used);
        Some(self.start.add(offset))
    }

    unsafe fn deallocate(&mut self, _: NonNull<u8>, _: Layout) {}

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        let is_fresh = HABIT == TRUSTS_ZERO && self.used == self.ever_used;
        let dirty = if is_fresh { 0 } else { layout.size() };
        Ok(self.allocate(layout).inspect(|block| block.write_bytes(0, dirty)))
    }

    unsafe fn reallocate(&mut self, _: NonNull<u8>, _: Layout, _: usize) -> Answer {
        Ok(None)
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        self.used = if HABIT == SHORT_RESET { self.used % 8 } else { 0 };
        Ok(())
    }
}

fn arena<const HABIT: u8, const DECLARED: bool>() -> Subject {
    Subject::of::<Arena<HABIT, DECLARED>>("arena")
}

#[test]
fn an_arena_frees_only_by_its_reset() {
    assert_clean(&arena::<PLAIN, true>(), 300);
    assert_finds(&arena::<PLAIN, false>(), Kind::Leak, 1);
    assert_finds(&arena::<SHORT_RESET, true>(), Kind::Leak, 2);
}

#[test]
fn fresh_memory_is_zero_only_by_contract() {
    assert_clean(&arena::<TRUSTS_ZERO, true>(), 300);
    assert_finds(&arena::<TRUSTS_ZERO, false>(), Kind::NotZeroed, 1);
}

#[test]
fn a_panic_is_a_refusal_only_by_contract() {
    assert_clean(&arena::<PANICS, true>(), 100);
    assert_finds(&arena::<PANICS, false>(), Kind::Panic, 1);
}

#[test]
#[should_panic(expected = "untested: arena granted no request")]
fn refusing_everything_fails_a_test() {
    heapfuzz::assert_sound(&arena::<REFUSES, true>());
}

#[test]
fn an_operation_that_is_never_granted_is_a_warning() {
    let warnings = fuzz(&arena::<PLAIN, true>(), 100).warnings();
    assert!(warnings.iter().any(|all| all.starts_with("`realloc` was never")), "{warnings:?}");
}

#[test]
fn a_regression_that_the_contract_rules_out_fails_unless_it_expects_that() {
    let folder = tempfile::tempdir().unwrap();
    let passes = |lines: &str| {
        std::fs::write(folder.path().join("t.trace"), format!("heapfuzz-trace 2\n{lines}"))
            .unwrap();
        let test = || heapfuzz::assert_regressions(&arena::<PLAIN, true>(), folder.path());
        std::panic::catch_unwind(test).is_ok()
    };
    assert!(!passes("heap 64\nalloc a 0"));
    assert!(passes("expect untested\nheap 64\nalloc a 0"));
    assert!(passes("heap 64\nalloc a 0\nalloc b 1"));
}

/// It takes its region a page at a time, and only when a request is refused.
struct OnDemand {
    heap: HoleList,
    left: usize,
}

impl RegionAllocator for OnDemand {
    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let first = size.min(4096);
        Some(Self { heap: HoleList::from_region(start, first)?, left: size - first })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.heap.allocate(layout).ok().or_else(|| {
            let step = layout.size().checked_add(layout.align())?.checked_next_multiple_of(4096)?;
            self.left = self.left.checked_sub(step)?;
            RegionAllocator::extend(&mut self.heap, step).ok()?;
            self.heap.allocate(layout).ok()
        })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        self.heap.deallocate(block, layout);
    }
}

#[test]
fn a_heap_that_grows_on_demand_is_clean() {
    assert_clean(&Subject::of::<OnDemand>("on-demand"), 1000);
}

/// Next fit over units of one byte, whose handles are ranges.
struct Units<const FREES_ALL: bool> {
    taken: Vec<bool>,
    next: usize,
}

impl<const FREES_ALL: bool> OffsetAllocator for Units<FREES_ALL> {
    type Handle = std::ops::Range<usize>;

    fn contract() -> Contract {
        Contract::new().with_max_heap(256).with_max_size(64).with_max_align(1)
    }

    fn with_size(size: usize) -> Option<Self> {
        Some(Self { taken: vec![false; size], next: 0 })
    }

    fn allocate(&mut self, layout: Layout) -> Option<(Self::Handle, usize)> {
        let starts = (self.next..self.taken.len()).chain(0..self.next);
        let block = starts.map(|start| start..start + layout.size()).find(|block| {
            self.taken.get(block.clone()).is_some_and(|units| !units.contains(&true))
        })?;
        self.taken[block.clone()].fill(true);
        self.next = block.end;
        Some((block.clone(), block.start))
    }

    fn free(&mut self, block: Self::Handle) {
        let kept = usize::from(!FREES_ALL && block.len() > 8);
        self.taken[block.start + kept..block.end].fill(false);
    }
}

#[test]
fn next_fit_over_offsets_is_clean_unless_it_leaks() {
    assert_clean(&Subject::of::<Offsets<Units<true>>>("units"), 500);
    assert_finds(&Subject::of::<Offsets<Units<false>>>("units"), Kind::Leak, 1);
}
