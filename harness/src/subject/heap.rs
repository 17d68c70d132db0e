//! A heap of any type. The interpreter sees only this, so it is compiled once, outside users' crates.
//!
//! Exported tests hold a copy of this file, so it stands alone and keeps to edition 2021.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz_allocators::{RegionAllocator, Unsupported};

/// A block, or `None` for a refusal.
pub type Answer = Result<Option<NonNull<u8>>, Unsupported>;
pub type Visit<'a> = &'a mut dyn FnMut(Range<usize>);

/// The calls that only C has. `Oversized` ones have a size that no `Layout` can hold.
#[derive(Clone, Copy)]
pub enum CCall {
    Oversized {
        size: usize,
        align: usize,
        zeroed: bool,
    },
    OversizedRealloc {
        block: NonNull<u8>,
        old: Layout,
        size: usize,
    },
    Calloc {
        count: usize,
        size: usize,
    },
    ReallocNull {
        size: usize,
    },
    AlignedAlloc {
        size: usize,
        align: usize,
    },
    Memalign {
        size: usize,
        align: usize,
    },
    PosixMemalign {
        size: usize,
        align: usize,
    },
    FreeNull,
    /// Ends the block by a realloc to no bytes, and frees whatever that leaves.
    FreeByRealloc {
        block: NonNull<u8>,
    },
    BadAlignedAlloc {
        align: usize,
    },
    BadPosixMemalign {
        align: usize,
    },
}

/// A rule of C or POSIX that a call broke.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Breach {
    /// `posix_memalign` returned 0, and gave no block.
    SuccessWithNull,
    /// It failed with a status that is not `ENOMEM`, although its alignment was valid.
    WrongStatus(i32),
    /// It did not return `EINVAL` for a bad alignment.
    BadAlignStatus(i32),
    /// It failed, and set the pointer to something but null.
    PointerChanged,
    /// Another function refused, and `errno` does not say why.
    WrongErrno { function: &'static str, errno: i32 },
}

/// A heap's count of its free bytes, and of the bookkeeping that comes and goes.
#[derive(Clone, Copy)]
pub struct Counts {
    pub free: usize,
    pub overhead: usize,
}

/// What the harness calls. Each adapter implements it, and so does every [`RegionAllocator`]. A
/// method that both traits have means the same in both.
#[allow(unused_variables)]
pub trait Heap {
    /// # Safety
    ///
    /// As for [`RegionAllocator::allocate`].
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>>;

    /// # Safety
    ///
    /// As for [`RegionAllocator::deallocate`].
    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout);

    /// # Safety
    ///
    /// As for [`RegionAllocator::allocate_zeroed`].
    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        Err(Unsupported)
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::allocate_at`].
    unsafe fn allocate_at(&mut self, address: usize, layout: Layout) -> Answer {
        Err(Unsupported)
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::reallocate`].
    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, new_size: usize) -> Answer {
        Err(Unsupported)
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::resize`].
    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Answer {
        Err(Unsupported)
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::reset`].
    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::extend`].
    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        Err(Unsupported)
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::add_region`].
    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        Err(Unsupported)
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::granted_size`].
    unsafe fn granted_size(&self, block: NonNull<u8>, layout: Layout) -> Option<usize> {
        None
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::footprint`].
    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        None
    }

    fn free_bytes(&self) -> Option<usize> {
        None
    }

    fn used_bytes(&self) -> Option<usize> {
        None
    }

    fn total_bytes(&self) -> Option<usize> {
        None
    }

    fn min_free_bytes(&self) -> Option<usize> {
        None
    }

    fn overhead_bytes(&self) -> usize {
        0
    }

    fn walk_free(&self, visit: Visit<'_>) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    fn walk_overhead(&self, visit: Visit<'_>) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    fn self_check(&self) -> Result<(), &'static str> {
        Ok(())
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        false
    }

    /// Two counts in one call, as both follow every operation.
    fn counts(&self) -> Option<Counts> {
        Some(Counts { free: self.free_bytes()?, overhead: self.overhead_bytes() })
    }

    /// `None` if there is no telling.
    fn has_self_check(&self) -> Option<bool> {
        Some(false)
    }

    fn enter_scope(&mut self) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// Ends the blocks that were granted in the innermost scope.
    ///
    /// # Safety
    ///
    /// A scope is open, and none of its blocks is used afterwards.
    unsafe fn leave_scope(&mut self) {}

    /// # Safety
    ///
    /// A block in `call` is live, and its numbers are within the contract.
    unsafe fn call_c(&mut self, call: CCall) -> Answer {
        Err(Unsupported)
    }

    /// The rule that the last request broke, if that gave no block.
    fn breach(&self) -> Option<Breach> {
        None
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::reallocate`], and `new_size` is no more than the old one.
    unsafe fn trim(&mut self, block: NonNull<u8>, layout: Layout, new_size: usize) -> Answer {
        Err(Unsupported)
    }

    /// Another handle to the same heap, for another thread.
    ///
    /// # Safety
    ///
    /// The allocator is `Sync`, and the handle is dropped before `self`.
    unsafe fn share(&self) -> Option<Box<dyn Heap>> {
        None
    }
}

impl<A: RegionAllocator> Heap for A {
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::allocate(self, layout) }
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::deallocate(self, block, layout) }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::allocate_zeroed(self, layout) }
    }

    unsafe fn allocate_at(&mut self, address: usize, layout: Layout) -> Answer {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::allocate_at(self, address, layout) }
    }

    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, new_size: usize) -> Answer {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::reallocate(self, block, layout, new_size) }
    }

    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Answer {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::resize(self, block, layout, new, zeroed) }
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::reset(self) }
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::extend(self, by) }
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::add_region(self, start, size) }
    }

    unsafe fn granted_size(&self, block: NonNull<u8>, layout: Layout) -> Option<usize> {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::granted_size(self, block, layout) }
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        // SAFETY: the conditions are the same.
        unsafe { RegionAllocator::footprint(self, block, layout) }
    }

    fn free_bytes(&self) -> Option<usize> {
        RegionAllocator::free_bytes(self)
    }

    fn used_bytes(&self) -> Option<usize> {
        RegionAllocator::used_bytes(self)
    }

    fn total_bytes(&self) -> Option<usize> {
        RegionAllocator::total_bytes(self)
    }

    fn min_free_bytes(&self) -> Option<usize> {
        RegionAllocator::min_free_bytes(self)
    }

    fn overhead_bytes(&self) -> usize {
        RegionAllocator::overhead_bytes(self)
    }

    fn walk_free(&self, visit: Visit<'_>) -> Result<(), Unsupported> {
        RegionAllocator::walk_free(self, visit)
    }

    fn walk_overhead(&self, visit: Visit<'_>) -> Result<(), Unsupported> {
        RegionAllocator::walk_overhead(self, visit)
    }

    fn self_check(&self) -> Result<(), &'static str> {
        RegionAllocator::self_check(self)
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        RegionAllocator::promises_fit(self, gap, layout, at)
    }

    fn has_self_check(&self) -> Option<bool> {
        None
    }
}
