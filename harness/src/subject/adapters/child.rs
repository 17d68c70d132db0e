//! An allocator or arena that draws on a parent allocator.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::{NonNull, null_mut};

#[cfg(doc)]
use heapfuzz_allocators::RegionAllocator;
use heapfuzz_allocators::{Contract, Unsupported};

type Answer = Result<Option<NonNull<u8>>, Unsupported>;

/// An allocator that gets its memory from another, which may fail.
///
/// Test it with [`Subject::on_parent`](crate::Subject::on_parent). The methods are those of
/// [`RegionAllocator`], and each optional one switches on its operation.
#[allow(unused_variables)]
pub trait ChildAllocator: Sized {
    /// What it may be asked. An arena says `with_frees(false)`.
    fn contract() -> Contract {
        Contract::new()
    }

    /// Builds the allocator. One that uses the global allocator may ignore `parent`.
    fn with_parent(parent: Parent) -> Option<Self>;

    /// Allocates a block, or refuses.
    ///
    /// # Safety
    ///
    /// As for [`RegionAllocator::allocate`].
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>>;

    /// Frees a block. An arena may do nothing.
    ///
    /// # Safety
    ///
    /// As for [`RegionAllocator::deallocate`].
    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout);

    /// Allocates a block of zeros.
    ///
    /// # Safety
    ///
    /// As for [`RegionAllocator::allocate_zeroed`].
    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        Err(Unsupported)
    }

    /// Resizes a block.
    ///
    /// # Safety
    ///
    /// As for [`RegionAllocator::reallocate`].
    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, new_size: usize) -> Answer {
        Err(Unsupported)
    }

    /// Gives a block another size and alignment.
    ///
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

    /// Frees every block at once.
    ///
    /// # Safety
    ///
    /// As for [`RegionAllocator::reset`]. No scope is open.
    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// Opens a scope, such as by saving a checkpoint. While it is open, no block from outside it is
    /// freed or resized.
    fn enter_scope(&mut self) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// Closes the innermost scope, and with it every block that was granted there.
    ///
    /// # Safety
    ///
    /// A scope is open, and none of its blocks is used afterwards.
    unsafe fn leave_scope(&mut self) {}
}

/// The parent allocator that a [`ChildAllocator`] is given. It maps pages for each request, so the
/// trace's quota and its `fail` lines apply, and a read past the end of a block's page is caught.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Parent;

/// So much of a block holds garbage, as a real parent's would.
const SOILED: usize = 64 << 10;

// SAFETY: each block lies in a mapping of its own, which is trimmed to its alignment.
unsafe impl GlobalAlloc for Parent {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // Exported tests carry this file, so it cannot ask the harness.
        // SAFETY: this only reads a setting.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let len = layout.size().next_multiple_of(page);
        let slack = layout.align().saturating_sub(page);
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: the mapping is new, and only its parts around the block are unmapped.
        unsafe {
            let start = libc::mmap(null_mut(), len.saturating_add(slack), protection, flags, -1, 0);
            if start == libc::MAP_FAILED {
                return null_mut();
            }
            let front = start.addr().wrapping_neg() % layout.align();
            for (part, len) in [(start, front), (start.add(front + len), slack - front)] {
                if len > 0 {
                    libc::munmap(part, len);
                }
            }
            let block = start.add(front).cast::<u8>();
            block.write_bytes(0xa5, layout.size().min(SOILED));
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: that is the block's whole mapping.
        unsafe { libc::munmap(block.cast(), layout.size()) };
    }
}

// SAFETY: as above, and every copy is the same allocator.
unsafe impl allocator_api2::alloc::Allocator for Parent {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, allocator_api2::alloc::AllocError> {
        let block = if layout.size() == 0 {
            null_mut::<u8>().with_addr(layout.align())
        } else {
            // SAFETY: the size is not zero.
            unsafe { self.alloc(layout) }
        };
        NonNull::new(std::ptr::slice_from_raw_parts_mut(block, layout.size()))
            .ok_or(allocator_api2::alloc::AllocError)
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        if layout.size() > 0 {
            // SAFETY: the block came from `alloc`.
            unsafe { self.dealloc(block.as_ptr(), layout) }
        }
    }
}
