//! `buddy_alloc::buddy_alloc::BuddyAlloc`, with the smallest leaves that it allows.

use std::alloc::Layout;
use std::ptr::NonNull;

use buddy_alloc::buddy_alloc::{BuddyAlloc, BuddyAllocParam, MIN_LEAF_SIZE_ALIGN as LEAF};
use heapfuzz::{Contract, RegionAllocator, Subject};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Leaves>(name).with_source(&[include_str!("buddy_leaves.rs")])
}

struct Leaves(BuddyAlloc);

impl RegionAllocator for Leaves {
    fn contract() -> Contract {
        // `malloc` takes no alignment, so as in C it owes that of any basic type. `new` panics
        // without room for its tables, which take about 300 of 512 bytes.
        Contract::new().with_max_align(LEAF).with_min_heap(512)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: the region is valid and the heap's alone.
        Some(Self(unsafe { BuddyAlloc::new(BuddyAllocParam::new(start.as_ptr(), size, LEAF)) }))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        NonNull::new(self.0.malloc(layout.size()))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, _: Layout) {
        self.0.free(block.as_ptr());
    }
}
