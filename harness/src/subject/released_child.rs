//! Tests that earlier releases exported reach a [`ChildAllocator`] through this, and users keep them.

use std::alloc::Layout;
use std::ptr::NonNull;

use heapfuzz_allocators::{RegionAllocator, Unsupported};

use super::heap::Answer;
use super::{ChildAllocator, Parent};

/// A [`ChildAllocator`] as a [`RegionAllocator`] that leaves its region unused.
pub struct Child<A>(pub A);

impl<A: ChildAllocator> RegionAllocator for Child<A> {
    unsafe fn from_region(_: NonNull<u8>, _: usize) -> Option<Self> {
        A::with_parent(Parent).map(Self)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the conditions are the same.
        unsafe { self.0.allocate(layout) }
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the conditions are the same.
        unsafe { self.0.deallocate(block, layout) }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        // SAFETY: the conditions are the same.
        unsafe { self.0.allocate_zeroed(layout) }
    }

    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, size: usize) -> Answer {
        // SAFETY: the conditions are the same.
        unsafe { self.0.reallocate(block, layout, size) }
    }

    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Answer {
        // SAFETY: the conditions are the same.
        unsafe { self.0.resize(block, old, new, zeroed) }
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        // SAFETY: the conditions are the same.
        unsafe { self.0.reset() }
    }

    unsafe fn scope(&mut self, opens: bool) -> Result<(), Unsupported> {
        if opens {
            return self.0.enter_scope();
        }
        // SAFETY: the conditions are the same.
        unsafe { self.0.leave_scope() };
        Ok(())
    }
}
