//! `HoleList` behind the shared trait.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use super::{GRANULE, HoleList, Pool};
use crate::promise::Need;
use crate::raw::{addresses, zeroed};
use crate::{Contract, Placement, RegionAllocator, Unsupported};

impl RegionAllocator for HoleList {
    fn contract() -> Contract {
        Contract::new()
            .with_zero_size(true)
            .with_placement(Placement::FirstFit)
            .with_realloc_in_place(true)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe { Self::new(start, size) }.ok()
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        HoleList::allocate(self, layout).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { HoleList::deallocate(self, block, layout) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: a new block holds the bytes that were asked for.
        Ok(unsafe { zeroed(HoleList::allocate(self, layout).ok(), layout.size()) })
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the caller's promise.
        Ok(unsafe { HoleList::reallocate(self, block, layout, new_size) }.ok())
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: the caller's promise.
        Ok(unsafe { HoleList::extend(self, by) }.is_ok())
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        // SAFETY: the caller's promise.
        Ok(unsafe { HoleList::add_region(self, start, size) }.is_ok())
    }

    unsafe fn granted_size(&self, _: NonNull<u8>, layout: Layout) -> Option<usize> {
        Some(Need::in_units(GRANULE, layout).size)
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        Some(addresses(block, Need::in_units(GRANULE, layout).size))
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
        Need::in_units(GRANULE, layout).fits(gap, at)
    }

    fn promises_region(region: Range<usize>, earlier: usize) -> bool {
        Pool::promises_region(region, earlier)
    }
}
