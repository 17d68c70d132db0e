//! `BestFit` behind the shared trait.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use super::{BestFit, GRANULE};
use crate::promise::Need;
use crate::raw::{padding, zeroed};
use crate::{Contract, Placement, RegionAllocator, Unsupported};

fn need(layout: Layout) -> Need {
    Need { header: GRANULE, ..Need::in_units(GRANULE, layout) }
}

impl RegionAllocator for BestFit {
    fn contract() -> Contract {
        Contract::new()
            .with_zero_size(true)
            .with_placement(Placement::BestFit)
            .with_realloc_in_place(true)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut heap = Self::new();
        // SAFETY: the caller's promise.
        (unsafe { heap.add_region(start, size) } == Ok(true)).then_some(heap)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.malloc(layout.size(), layout.align(), None).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        let freed = unsafe { self.free(block, layout.size()) };
        debug_assert!(freed.is_ok(), "the size does not match the block's header");
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: a new block holds the bytes that were asked for.
        Ok(unsafe { zeroed(self.malloc(layout.size(), layout.align(), None).ok(), layout.size()) })
    }

    unsafe fn allocate_at(
        &mut self,
        address: usize,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        Ok(self.malloc(layout.size(), layout.align(), Some(address)).ok())
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the caller's promise.
        Ok(unsafe { self.realloc(block, layout.size(), layout.align(), new_size) }.ok())
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        // `add_range` would refuse a misaligned start, which the pool can trim and account for.
        let front = padding(start.addr().get(), GRANULE);
        // SAFETY: the caller's promise.
        Ok(size.saturating_sub(front) >= Self::MIN_RANGE_SIZE
            && unsafe { self.pool.add_region(start, size) }.is_ok())
    }

    unsafe fn granted_size(&self, _: NonNull<u8>, layout: Layout) -> Option<usize> {
        Some(need(layout).size)
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        let address = block.addr().get();
        Some(address - GRANULE..address + need(layout).size)
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.pool.free())
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        self.pool.walk_free(visit);
        Ok(())
    }

    fn walk_overhead(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        self.pool.walk_overhead(visit);
        Ok(())
    }

    fn self_check(&self) -> Result<(), &'static str> {
        self.pool.self_check()
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        layout.size() > 0 && need(layout).fits(gap, at)
    }

    fn promises_region(region: Range<usize>, _: usize) -> bool {
        region.start.next_multiple_of(GRANULE) + Self::MIN_RANGE_SIZE <= region.end
    }
}
