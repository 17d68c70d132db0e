//! `Buddy` behind the shared trait.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use super::{BASE_ALIGN, Buddy, most_orders};
use crate::promise::Need;
use crate::raw::{addresses, zeroed};
use crate::{Contract, RegionAllocator, Unsupported};

impl Buddy {
    fn promised_size(&self, layout: Layout) -> usize {
        let least = layout.size().max(layout.align()).max(self.min_block);
        least.next_power_of_two()
    }

    fn check_free_block(&self, address: usize, size: usize) -> Result<(), &'static str> {
        let offset = address.wrapping_sub(self.base.addr().get());
        if offset >= self.size || !offset.is_multiple_of(size) {
            Err("a free block is outside the heap or off its order's grid")
        } else if !self.is_free(offset, size) {
            Err("a free block is not where a search looks for it")
        } else if size < self.size && self.is_free(offset ^ size, size) {
            Err("two free buddies are not merged")
        } else {
            Ok(())
        }
    }
}

impl RegionAllocator for Buddy {
    fn contract() -> Contract {
        Contract::new()
            .with_heap_align(BASE_ALIGN)
            .with_heap_power_of_two(true)
            .with_zero_size(true)
            .with_realloc_in_place(true)
    }

    /// Builds a heap with as many orders as possible: its smallest block is two words.
    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe { Self::new(start, size, most_orders(size)) }.ok()
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Buddy::allocate(self, layout).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { Buddy::deallocate(self, block, layout) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: a new block holds the bytes that were asked for.
        Ok(unsafe { zeroed(Buddy::allocate(self, layout).ok(), layout.size()) })
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the caller's promise.
        Ok(unsafe { Buddy::reallocate(self, block, layout, new_size) }.ok())
    }

    unsafe fn granted_size(&self, _: NonNull<u8>, layout: Layout) -> Option<usize> {
        Some(self.promised_size(layout))
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        Some(addresses(block, self.promised_size(layout)))
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.free_bytes)
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        for (bit, set) in self.free.iter().enumerate() {
            set.walk(&mut |address| visit(address..address + (1 << bit)));
        }
        Ok(())
    }

    fn walk_overhead(&self, _: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        Ok(())
    }

    fn self_check(&self) -> Result<(), &'static str> {
        let (mut verdict, mut free_bytes) = (Ok(()), 0);
        for (bit, set) in self.free.iter().enumerate() {
            set.walk(&mut |address| {
                verdict = verdict.and_then(|()| self.check_free_block(address, 1 << bit));
                free_bytes += 1 << bit;
            });
        }
        verdict?;
        if !self.free.iter().all(|set| set.mask_is_right()) {
            return Err("a mask of occupied heads disagrees with the heads");
        }
        if self
            .free
            .iter()
            .enumerate()
            .any(|(bit, set)| set.is_empty() != (self.stocked >> bit & 1 == 0))
        {
            return Err("the mask of stocked sizes disagrees with the sets");
        }
        if free_bytes != self.free_bytes {
            return Err("the free blocks do not add up to the free bytes");
        }
        Ok(())
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        // Blocks are aligned to their size as offsets from the base, not as addresses.
        let base = self.base.addr().get();
        let size = self.promised_size(layout);
        let need = Need { header: 0, size, align: size };
        let offsets = gap.start.saturating_sub(base)..gap.end.saturating_sub(base);
        base.is_multiple_of(layout.align())
            && need.fits(offsets, at.map(|address| address.wrapping_sub(base)))
    }

    fn promises_region(region: Range<usize>, _: usize) -> bool {
        region.len() >= super::trie::NODE_SIZE
    }
}
