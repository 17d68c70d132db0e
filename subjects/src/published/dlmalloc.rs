//! `dlmalloc::Dlmalloc`, over a "system" that has one region to give.
//!
//! dlmalloc asks for memory when it wants some and cannot be handed any, so the heap does not grow.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::{NonNull, null_mut};

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

/// The smallest granularity that `set_granularity` accepts, so that small heaps work.
const PAGE: usize = 2 * size_of::<usize>();

pub(super) fn subject() -> Subject {
    Subject::of::<Dlmalloc>("dlmalloc").with_source(&[include_str!("dlmalloc.rs")])
}

/// The whole pages of a region, until they have been given away.
struct OneRegion {
    start: *mut u8,
    size: Cell<usize>,
}

// SAFETY: nothing else points into the region.
unsafe impl Send for OneRegion {}

// SAFETY: the region is valid, is given out once, and is never taken back.
unsafe impl dlmalloc::Allocator for OneRegion {
    fn alloc(&self, size: usize) -> (*mut u8, usize, u32) {
        if size <= self.size.get() { (self.start, self.size.take(), 0) } else { (null_mut(), 0, 0) }
    }

    fn remap(&self, _: *mut u8, _: usize, _: usize, _: bool) -> *mut u8 {
        null_mut()
    }

    fn free_part(&self, _: *mut u8, _: usize, _: usize) -> bool {
        false
    }

    fn free(&self, _: *mut u8, _: usize) -> bool {
        false
    }

    fn can_release_part(&self, _: u32) -> bool {
        false
    }

    fn allocates_zeros(&self) -> bool {
        false
    }

    fn page_size(&self) -> usize {
        PAGE
    }
}

/// It points into itself from the first allocation on, by when it no longer moves.
struct Dlmalloc(dlmalloc::Dlmalloc<OneRegion>);

impl RegionAllocator for Dlmalloc {
    fn contract() -> Contract {
        // `malloc`: "A `size` of `0` is also accepted", and the rest is as for `GlobalAlloc`.
        Contract::new().with_zero_size(true)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let padding = start.align_offset(PAGE);
        let size = Cell::new(size.checked_sub(padding)? / PAGE * PAGE);
        let system = OneRegion { start: start.as_ptr().wrapping_add(padding), size };
        let mut heap = dlmalloc::Dlmalloc::new_with_allocator(system);
        assert!(heap.set_granularity(PAGE));
        Some(Self(heap))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: size and alignment are those of a layout.
        NonNull::new(unsafe { self.0.malloc(layout.size(), layout.align()) })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.0.free(block.as_ptr(), layout.size(), layout.align()) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: size and alignment are those of a layout.
        Ok(NonNull::new(unsafe { self.0.calloc(layout.size(), layout.align()) }))
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the block is live and has this layout; the new size is valid and not zero.
        let moved =
            unsafe { self.0.realloc(block.as_ptr(), layout.size(), layout.align(), new_size) };
        Ok(NonNull::new(moved))
    }
}
