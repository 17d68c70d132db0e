//! A `GlobalAlloc`.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use crate::subject::heap::{Answer, Heap};

pub struct Global<A> {
    allocator: NonNull<A>,
    /// Whether it is a box, to be dropped with this.
    is_owned: bool,
}

impl<A> Global<A> {
    pub fn new(allocator: Box<A>) -> Self {
        Self { allocator: NonNull::from(Box::leak(allocator)), is_owned: true }
    }

    pub fn of_static(allocator: &'static A) -> Self {
        Self { allocator: NonNull::from(allocator), is_owned: false }
    }

    fn allocator(&self) -> &A {
        // SAFETY: it is static, or the box of this handle or of one that outlives it.
        unsafe { self.allocator.as_ref() }
    }
}

impl<A> Drop for Global<A> {
    fn drop(&mut self) {
        if self.is_owned {
            // SAFETY: it came from a box, and the other handles are gone.
            drop(unsafe { Box::from_raw(self.allocator.as_ptr()) });
        }
    }
}

impl<A: GlobalAlloc + 'static> Heap for Global<A> {
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the contract rules out a size of zero.
        NonNull::new(unsafe { self.allocator().alloc(layout) })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.allocator().dealloc(block.as_ptr(), layout) }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        // SAFETY: the contract rules out a size of zero.
        Ok(NonNull::new(unsafe { self.allocator().alloc_zeroed(layout) }))
    }

    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, new_size: usize) -> Answer {
        // SAFETY: the block is live and has this layout; the new size is valid and not zero.
        Ok(NonNull::new(unsafe { self.allocator().realloc(block.as_ptr(), layout, new_size) }))
    }

    unsafe fn share(&self) -> Option<Box<dyn Heap>> {
        Some(Box::new(Self { allocator: self.allocator, is_owned: false }))
    }
}
