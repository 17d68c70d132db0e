//! `stalloc::UnsafeStalloc` as a `GlobalAlloc`. It holds its own bytes, so it is placed in the region.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

type Heap = stalloc::UnsafeStalloc<1000, 8>;

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Placed>(name).with_source(&[include_str!("stalloc_global.rs")])
}

struct Placed(NonNull<Heap>);

impl RegionAllocator for Placed {
    fn contract() -> Contract {
        // `allocate_blocks` documents the largest alignment.
        Contract::new()
            .with_min_heap(size_of::<Heap>())
            .with_max_heap(size_of::<Heap>())
            .with_heap_align(align_of::<Heap>())
            .with_max_align(1 << 29)
    }

    unsafe fn from_region(start: NonNull<u8>, _: usize) -> Option<Self> {
        // SAFETY: the region has the heap's layout, and only one thread uses it.
        unsafe { start.cast().write(Heap::new()) };
        Some(Self(start.cast()))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the heap is in place, and the contract rules out a size of zero.
        NonNull::new(unsafe { self.0.as_ref().alloc(layout) })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the heap is in place, and the block is live and has this layout.
        unsafe { self.0.as_ref().dealloc(block.as_ptr(), layout) }
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: as for a free; the new size is valid and not zero.
        Ok(NonNull::new(unsafe { self.0.as_ref().realloc(block.as_ptr(), layout, new_size) }))
    }
}
