//! `Slab` behind the shared trait.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use super::Slab;
use crate::raw::{addresses, padding, zeroed};
use crate::{Contract, RegionAllocator, Unsupported};

/// The block size for each value of `start % 16`.
const BLOCK_SIZES: [usize; 16] = [64, 9, 10, 13, 12, 17, 48, 33, 8, 100, 256, 1, 24, 255, 16, 1024];

impl Slab {
    fn promised_align(&self) -> usize {
        1 << self.block_size().trailing_zeros()
    }

    fn starts_block(&self, address: usize) -> bool {
        let offset = address.wrapping_sub(self.base.addr().get());
        offset < self.size() && offset.is_multiple_of(self.block_size())
    }
}

impl RegionAllocator for Slab {
    fn contract() -> Contract {
        Contract::new().with_zero_size(true).with_realloc_in_place(true)
    }

    /// Fills the region with blocks whose size depends on `start % 16`, so that a trace can choose
    /// it with the heap's offset:
    ///
    /// | offset | 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9 | 10 | 11 | 12 | 13 | 14 | 15 |
    /// |---|---|---|---|---|---|---|---|---|---|---|---|---|---|---|---|---|
    /// | bytes | 64 | 9 | 10 | 13 | 12 | 17 | 48 | 33 | 8 | 100 | 256 | 1 | 24 | 255 | 16 | 1024 |
    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let block_size = BLOCK_SIZES[start.addr().get() % BLOCK_SIZES.len()];
        let block = Self::region_layout(block_size, 1).ok()?;
        let front = padding(start.addr().get(), block.align());
        let usable = size.checked_sub(front)?;
        // SAFETY: that is the rest of the caller's region.
        let mut slab = unsafe {
            let region = NonNull::slice_from_raw_parts(start.add(front), usable);
            Self::new_raw(region, block_size, usable / block.size()).ok()?
        };
        slab.bounds = addresses(start, size);
        Some(slab)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Slab::allocate(self, layout).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, _: Layout) {
        // SAFETY: the caller's promise.
        unsafe { Slab::deallocate(self, block) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: a new block holds the bytes that were asked for.
        Ok(unsafe { zeroed(Slab::allocate(self, layout).ok(), layout.size()) })
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        _: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        Ok((new_size <= self.block_size()).then_some(block))
    }

    unsafe fn granted_size(&self, _: NonNull<u8>, _: Layout) -> Option<usize> {
        Some(self.block_size())
    }

    unsafe fn footprint(&self, block: NonNull<u8>, _: Layout) -> Option<Range<usize>> {
        Some(addresses(block, self.block_size()))
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.size() - self.outstanding() * self.block_size())
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        self.free.ranges().for_each(visit);
        Ok(())
    }

    fn walk_overhead(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        // From the bounds alone, so that a block lost at construction shows up as lost.
        let Range { start, end } = self.bounds;
        let first = start.next_multiple_of(self.promised_align());
        [start..first, end - (end - first) % self.block_size()..end]
            .into_iter()
            .filter(|range| !range.is_empty())
            .for_each(visit);
        Ok(())
    }

    fn self_check(&self) -> Result<(), &'static str> {
        let mut unseen = self.size() - self.outstanding() * self.block_size();
        for range in self.free.ranges() {
            if !self.starts_block(range.start) || range.end > self.limit() {
                return Err("a link points to no block of the slab");
            }
            unseen =
                unseen.checked_sub(range.len()).ok_or("more blocks are free than were counted")?;
        }
        if unseen > 0 {
            return Err("fewer blocks are free than were counted");
        }
        Ok(())
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        // A gap is whole blocks, so its start is as good as any.
        let address = at.unwrap_or(gap.start);
        layout.size() <= self.block_size()
            && layout.align() <= self.promised_align()
            && self.starts_block(address)
            && gap.contains(&address)
            && gap.end - address >= self.block_size()
    }

    fn promises_region(region: Range<usize>, _: usize) -> bool {
        let size = BLOCK_SIZES[region.start % BLOCK_SIZES.len()].max(size_of::<usize>());
        region.start.next_multiple_of(1 << size.trailing_zeros()) + size <= region.end
    }
}
