//! A locked heap behind Rust's two allocator traits.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

use allocator_api2::alloc::{AllocError, Allocator};
use lock_api::RawMutex;

use super::{GeneralPurpose, Locked};

impl<R: RawMutex, A: GeneralPurpose> Locked<R, A> {
    /// Grows or shrinks a block, to any alignment.
    ///
    /// # Safety
    ///
    /// `block` is live in this allocator, with the layout `old`.
    unsafe fn resize(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        let kept = old.size().min(new.size());
        // A heap works out a block's size from its alignment too, so a new one takes a new block.
        if kept > 0 && old.align() == new.align() {
            let mut heap = self.lock().ok_or(AllocError)?;
            // SAFETY: the block is the heap's, as it is not empty, and the new size is not zero.
            let resized = unsafe { heap.reallocate(block, old, new.size()) };
            return granted(resized.ok().flatten(), new);
        }
        let moved = self.allocate(new)?;
        // SAFETY: both blocks are live, so they are disjoint, and both hold the bytes copied.
        unsafe {
            block.copy_to_nonoverlapping(moved.cast(), kept);
            self.deallocate(block, old);
        }
        Ok(moved)
    }
}

/// Grants no more than was asked for, so that a block always comes back with its own layout.
fn granted(block: Option<NonNull<u8>>, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
    Ok(NonNull::slice_from_raw_parts(block.ok_or(AllocError)?, layout.size()))
}

fn or_null(block: Result<NonNull<[u8]>, AllocError>) -> *mut u8 {
    block.map_or(ptr::null_mut(), |block| block.cast().as_ptr())
}

// SAFETY: the sealed heaps hand out disjoint blocks that fit their layouts. The blocks lie outside
// this value, so moving it keeps them valid, and nothing can replace the heap that they came from.
unsafe impl<R: RawMutex, A: GeneralPurpose> Allocator for Locked<R, A> {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        if layout.size() == 0 {
            return granted(Some(layout.dangling_ptr()), layout);
        }
        // SAFETY: a general-purpose heap may be asked for any layout.
        granted(self.lock().and_then(|mut heap| unsafe { heap.allocate(layout) }), layout)
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        if layout.size() > 0
            && let Some(mut heap) = self.lock()
        {
            // SAFETY: the block is the heap's, and the only layout that fits it is its own.
            unsafe { heap.deallocate(block, layout) }
        }
    }

    unsafe fn grow(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { self.resize(block, old, new) }
    }

    unsafe fn grow_zeroed(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise, which includes that the new size is no less than the old.
        unsafe {
            let grown = self.resize(block, old, new)?;
            let tail = grown.cast::<u8>().add(old.size());
            tail.write_bytes(0, new.size() - old.size());
            Ok(grown)
        }
    }

    unsafe fn shrink(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { self.resize(block, old, new) }
    }
}

// SAFETY: as for `Allocator`. An intact heap does not panic.
unsafe impl<R: RawMutex, A: GeneralPurpose> GlobalAlloc for Locked<R, A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(self.allocate(layout))
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is live with this layout, and so is not null.
        unsafe { self.deallocate(NonNull::new_unchecked(block), layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: as in `dealloc`, and the caller promises that the new size makes a layout.
        unsafe {
            let new = Layout::from_size_align_unchecked(new_size, layout.align());
            or_null(self.resize(NonNull::new_unchecked(block), layout, new))
        }
    }
}
