//! `ax_slab_allocator::Heap`.

use std::alloc::Layout;
use std::ptr::{NonNull, with_exposed_provenance_mut};

use ax_slab_allocator::Heap;
use heapfuzz::{Contract, Recovers, RegionAllocator, Subject};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Slabs>(name).with_source(&[include_str!("ax_slabs.rs")])
}

struct Slabs(Heap);

impl RegionAllocator for Slabs {
    fn contract() -> Contract {
        // `new` asserts the shape. Its buddy heap has 32 orders, and never gets a slab back.
        Contract::new()
            .with_heap_align(4096)
            .with_min_heap(0x8000)
            .with_heap_multiple(0x8000)
            .with_max_heap(1 << 31)
            .with_recovers(Recovers::Steady)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: the region is valid and the heap's alone.
        Some(Self(unsafe { Heap::new(start.as_ptr().expose_provenance(), size) }))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        NonNull::new(with_exposed_provenance_mut(self.0.allocate(layout).ok()?))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.0.deallocate(block.addr().get(), layout) }
    }

    fn used_bytes(&self) -> Option<usize> {
        Some(self.0.used_bytes())
    }

    fn total_bytes(&self) -> Option<usize> {
        Some(self.0.total_bytes())
    }
}
