//! A `GlobalAlloc`.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use heapfuzz_allocators::{RegionAllocator, Unsupported};

pub struct Global<A>(pub Box<A>);

impl<A: GlobalAlloc> RegionAllocator for Global<A> {
    /// The subject builds it instead.
    unsafe fn from_region(_: NonNull<u8>, _: usize) -> Option<Self> {
        None
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the contract rules out a size of zero.
        NonNull::new(unsafe { self.0.alloc(layout) })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.0.dealloc(block.as_ptr(), layout) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the contract rules out a size of zero.
        Ok(NonNull::new(unsafe { self.0.alloc_zeroed(layout) }))
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the block is live and has this layout; the new size is valid and not zero.
        Ok(NonNull::new(unsafe { self.0.realloc(block.as_ptr(), layout, new_size) }))
    }

    fn has_self_check(&self) -> Option<bool> {
        Some(false)
    }
}
