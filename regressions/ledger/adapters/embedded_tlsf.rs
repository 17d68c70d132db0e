//! `embedded_alloc::TlsfHeap`.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use embedded_alloc::TlsfHeap;
use heapfuzz::{Contract, RegionAllocator, Subject};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Embedded>(name).with_source(&[include_str!("embedded_tlsf.rs")])
}

struct Embedded(TlsfHeap);

impl RegionAllocator for Embedded {
    fn contract() -> Contract {
        // `init` panics if `size == 0`.
        Contract::new().with_min_heap(1)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let heap = TlsfHeap::empty();
        // SAFETY: the region is valid and the heap's alone.
        unsafe { heap.init(start.as_ptr().expose_provenance(), size) };
        Some(Self(heap))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the contract rules out a size of zero.
        NonNull::new(unsafe { self.0.alloc(layout) })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.0.dealloc(block.as_ptr(), layout) }
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.0.free())
    }
}
