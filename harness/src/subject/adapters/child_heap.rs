//! A [`ChildAllocator`] as a heap.

use std::alloc::Layout;
use std::ptr::NonNull;

use heapfuzz_allocators::Unsupported;

use crate::subject::adapters::child::{ChildAllocator, Parent};
use crate::subject::heap::{Answer, Heap};

pub struct ChildHeap<A>(A);

impl<A: ChildAllocator> ChildHeap<A> {
    // An exported test builds the parent from outside this crate.
    #[allow(clippy::default_constructed_unit_structs)]
    pub fn new() -> Option<Self> {
        A::with_parent(Parent::default()).map(Self)
    }
}

impl<A: ChildAllocator> Heap for ChildHeap<A> {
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

    fn enter_scope(&mut self) -> Result<(), Unsupported> {
        self.0.enter_scope()
    }

    unsafe fn leave_scope(&mut self) {
        // SAFETY: the conditions are the same.
        unsafe { self.0.leave_scope() }
    }
}
