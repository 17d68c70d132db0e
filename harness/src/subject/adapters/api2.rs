//! An `Allocator` of allocator-api2.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use crate::subject::heap::{Answer, Heap};

pub struct Api<A> {
    allocator: Box<A>,
    /// The last block returned, whose length is asked for next.
    last: Option<NonNull<[u8]>>,
}

impl<A> Api<A> {
    pub fn new(allocator: Box<A>) -> Self {
        Self { allocator, last: None }
    }

    fn note<E>(&mut self, result: Result<NonNull<[u8]>, E>) -> Option<NonNull<u8>> {
        self.last = result.ok();
        self.last.map(NonNull::cast)
    }
}

impl<A: Allocator> Heap for Api<A> {
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.note(A::allocate(&self.allocator, layout))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { A::deallocate(&self.allocator, block, layout) }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        Ok(self.note(A::allocate_zeroed(&self.allocator, layout)))
    }

    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, new_size: usize) -> Answer {
        let Ok(new) = Layout::from_size_align(new_size, layout.align()) else { return Ok(None) };
        // SAFETY: the conditions are the same.
        unsafe { self.resize(block, layout, new, false) }
    }

    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Answer {
        let resize = match new.size() >= layout.size() {
            true if zeroed => A::grow_zeroed,
            true => A::grow,
            false => A::shrink,
        };
        // SAFETY: the block is live and has this layout, and `resize` goes the right way.
        let resized = unsafe { resize(&self.allocator, block, layout, new) };
        Ok(self.note(resized))
    }

    unsafe fn granted_size(&self, block: NonNull<u8>, _: Layout) -> Option<usize> {
        self.last.filter(|last| last.cast() == block).map(NonNull::len)
    }
}
