//! `iceoryx2_bb_elementary::bump_allocator::BumpAllocator`, which is `Sync`.

use std::alloc::{GlobalAlloc, Layout};
use std::ops::Range;
use std::ptr::null_mut;

use heapfuzz::{Contract, Subject};
use iceoryx2_bb_elementary::allocator::BaseAllocator;
use iceoryx2_bb_elementary::bump_allocator::BumpAllocator;

pub(crate) fn subject(name: &str) -> Subject {
    Subject::sync_global_alloc(name, Contract::new().with_frees(false), |start, size| {
        let start = start.as_ptr().expose_provenance();
        Some(Box::new(Bounded { bump: BumpAllocator::new(start), region: start..start + size }))
    })
}

/// The allocator knows of no end, so its caller must.
struct Bounded {
    bump: BumpAllocator,
    region: Range<usize>,
}

// SAFETY: blocks are the allocator's own, and only those inside the region are passed on.
unsafe impl GlobalAlloc for Bounded {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size().max(layout.align()) > self.region.len() {
            return null_mut();
        }
        let block =
            self.bump.allocate(layout).map_or(null_mut(), |block| block.as_ptr().cast::<u8>());
        if block.addr() + layout.size() <= self.region.end { block } else { null_mut() }
    }

    /// The allocator's own `deallocate` frees every block.
    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}
