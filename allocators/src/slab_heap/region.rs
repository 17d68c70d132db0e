//! `SlabHeap` behind the shared trait.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use super::{LARGEST_CLASS, SMALLEST_CLASS, SlabHeap};
use crate::hole_list::{GRANULE, Pool};
use crate::promise::Need;
use crate::raw::{addresses, zeroed};
use crate::{Contract, RegionAllocator, Unsupported};

/// A block of a class is one unit of the class's size.
fn need(layout: Layout) -> Need {
    let mut classes = (SMALLEST_CLASS.ilog2()..=LARGEST_CLASS.ilog2()).map(|bit| 1 << bit);
    let class = classes.find(|&class| layout.size() <= class && layout.align() <= class);
    Need::in_units(class.unwrap_or(GRANULE), layout)
}

impl RegionAllocator for SlabHeap {
    fn contract() -> Contract {
        Contract::new().with_zero_size(true)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe { Self::new(start, size) }.ok()
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        SlabHeap::allocate(self, layout).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { SlabHeap::deallocate(self, block, layout) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: a new block holds the bytes that were asked for.
        Ok(unsafe { zeroed(SlabHeap::allocate(self, layout).ok(), layout.size()) })
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the caller's promise.
        Ok(unsafe { SlabHeap::reallocate(self, block, layout, new_size) }.ok())
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        // SAFETY: the caller's promise.
        Ok(unsafe { self.add_memory(start, size) }.is_ok())
    }

    unsafe fn granted_size(&self, _: NonNull<u8>, layout: Layout) -> Option<usize> {
        Some(self.usable_size(layout).1)
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        Some(addresses(block, need(layout).size))
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.available_bytes())
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        self.pool.walk_free(visit);
        self.classes.iter().flat_map(|class| class.ranges()).for_each(visit);
        Ok(())
    }

    fn walk_overhead(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        self.pool.walk_overhead(visit);
        Ok(())
    }

    fn self_check(&self) -> Result<(), &'static str> {
        self.pool.self_check()?;
        let unbalanced = "the holes, the classes and the live blocks do not add up to the heap";
        let mut unseen = self.available_bytes().checked_sub(self.pool.free()).ok_or(unbalanced)?;
        for class in &self.classes {
            for range in class.ranges() {
                if !(range.start | range.end).is_multiple_of(class.block_size()) {
                    return Err("a free block is not aligned to its class");
                }
                unseen = unseen.checked_sub(range.len()).ok_or(unbalanced)?;
            }
        }
        if unseen > 0 {
            return Err(unbalanced);
        }
        if self.used == 0 && self.pool.free() < self.total_bytes() {
            return Err("a drained heap still has blocks in its classes");
        }
        Ok(())
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        need(layout).fits(gap, at)
    }

    fn promises_region(region: Range<usize>, earlier: usize) -> bool {
        Pool::promises_region(region, earlier)
    }
}
