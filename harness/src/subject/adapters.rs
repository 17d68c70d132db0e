//! Subjects from the standard allocator traits.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::{Answer, Binding, Block, Heap, Subject};
use crate::Contract;

struct Global<A>(Box<A>);

impl<A: GlobalAlloc> Heap for Global<A> {
    unsafe fn allocate(&mut self, layout: Layout) -> Option<Block> {
        // SAFETY: the contract rules out a size of zero.
        NonNull::new(unsafe { self.0.alloc(layout) })
    }

    unsafe fn deallocate(&mut self, block: Block, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.0.dealloc(block.as_ptr(), layout) }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        // SAFETY: the contract rules out a size of zero.
        Ok(NonNull::new(unsafe { self.0.alloc_zeroed(layout) }))
    }

    unsafe fn reallocate(&mut self, block: Block, layout: Layout, new_size: usize) -> Answer {
        // SAFETY: the block is live and has this layout; the new size is valid and not zero.
        Ok(NonNull::new(unsafe { self.0.realloc(block.as_ptr(), layout, new_size) }))
    }
}

struct Api<A> {
    allocator: Box<A>,
    /// The last block returned, whose length the runner asks for next.
    last: Option<NonNull<[u8]>>,
}

impl<A> Api<A> {
    fn note<E>(&mut self, result: Result<NonNull<[u8]>, E>) -> Option<Block> {
        self.last = result.ok();
        self.last.map(NonNull::cast)
    }
}

impl<A: Allocator> Heap for Api<A> {
    unsafe fn allocate(&mut self, layout: Layout) -> Option<Block> {
        self.note(A::allocate(&self.allocator, layout))
    }

    unsafe fn deallocate(&mut self, block: Block, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { A::deallocate(&self.allocator, block, layout) }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        Ok(self.note(A::allocate_zeroed(&self.allocator, layout)))
    }

    unsafe fn reallocate(&mut self, block: Block, layout: Layout, new_size: usize) -> Answer {
        let Ok(new) = Layout::from_size_align(new_size, layout.align()) else { return Ok(None) };
        let resize = if new_size >= layout.size() { A::grow } else { A::shrink };
        // SAFETY: the block is live and has this layout, and `resize` goes the right way.
        let resized = unsafe { resize(&self.allocator, block, layout, new) };
        Ok(self.note(resized))
    }

    unsafe fn granted_size(&mut self, block: Block, _: Layout) -> Option<usize> {
        self.last.filter(|last| last.cast() == block).map(NonNull::len)
    }
}

fn binding<A>(template: &str) -> Binding {
    Binding::Source(template.replace("ALLOCATOR", std::any::type_name::<A>()))
}

impl Subject {
    /// The subject for a [`GlobalAlloc`] that `build` sets up over a region, given as its start and
    /// size. `None` declines the region. The allocator stays in its box, so it may point to itself.
    ///
    /// The region is within `contract`, is valid for reads and writes, and belongs to the allocator
    /// until the box is dropped. Sizes of zero are never requested.
    #[must_use]
    pub fn global_alloc<A: GlobalAlloc + 'static>(
        name: &str,
        contract: Contract,
        build: impl Fn(NonNull<u8>, usize) -> Option<Box<A>> + Send + Sync + 'static,
    ) -> Self {
        let contract = contract.with_zero_size(false).with_addressable(true);
        let binding = binding::<A>(include_str!("../report/templates/global_alloc.rs.txt"));
        Self::new(name, contract, binding, move |start, size| {
            Some(Box::new(Global(build(start, size)?)))
        })
    }

    /// The same as [`global_alloc`](Self::global_alloc), for an `allocator-api2` 0.4 [`Allocator`].
    /// Sizes of zero are requested too, as that trait allows them, and the whole of each returned
    /// slice is used.
    #[must_use]
    pub fn allocator_api2<A: Allocator + 'static>(
        name: &str,
        contract: Contract,
        build: impl Fn(NonNull<u8>, usize) -> Option<Box<A>> + Send + Sync + 'static,
    ) -> Self {
        let contract = contract.with_zero_size(true).with_addressable(true);
        let binding = binding::<A>(include_str!("../report/templates/allocator_api2.rs.txt"));
        Self::new(name, contract, binding, move |start, size| {
            Some(Box::new(Api { allocator: build(start, size)?, last: None }))
        })
    }
}
