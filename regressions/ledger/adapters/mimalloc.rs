//! mimalloc, as `libmimalloc-sys` builds it.

use std::alloc::{GlobalAlloc, Layout};

use heapfuzz::{Contract, Subject};
use libmimalloc_sys::{mi_free, mi_malloc_aligned, mi_realloc_aligned, mi_zalloc_aligned};

/// mimalloc 1.6 crashes if it cannot commit memory, so its quota must leave room to find more.
pub(crate) fn subject(name: &str, least_quota: usize) -> Subject {
    // The alignment is `MI_ALIGNMENT_MAX`, in the versions that state a limit.
    let contract = Contract::new().with_threads(true).with_max_align(1 << 20);
    Subject::owning(name, contract.with_min_heap(least_quota), &MiMalloc)
}

struct MiMalloc;

// SAFETY: each function of mimalloc has the conditions and the promises of the method that calls it.
unsafe impl GlobalAlloc for MiMalloc {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the alignment is a power of two.
        unsafe { mi_malloc_aligned(layout.size(), layout.align()) }.cast()
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the alignment is a power of two.
        unsafe { mi_zalloc_aligned(layout.size(), layout.align()) }.cast()
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: the block is live.
        unsafe { mi_free(block.cast()) };
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the block is live, and the alignment is a power of two.
        unsafe { mi_realloc_aligned(block.cast(), new_size, layout.align()) }.cast()
    }
}
