//! Equal blocks in constant time: [`Slab`].

mod region;

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

#[cfg(feature = "alloc")]
use allocator_api2::alloc::Global;
use allocator_api2::alloc::{self as api, Allocator};

use crate::block_stack::{BlockStack, LINK_SIZE};
use crate::raw::{addresses, region_end};
use crate::{AllocError, InitError};

/// The backing of a slab whose region belongs to the caller. It allocates and releases nothing.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unowned;

// SAFETY: it never hands out a block.
unsafe impl Allocator for Unowned {
    fn allocate(&self, _: Layout) -> Result<NonNull<[u8]>, api::AllocError> {
        Err(api::AllocError)
    }

    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

/// A fixed number of equal blocks, with no headers.
///
/// ```text
///            top
///             v
///  | next | live | next | live | live | never handed out ...... |
///     ^------------'
/// ```
///
/// Freed blocks form a stack, and the one freed last is reused first. Links need no alignment, so
/// blocks lie exactly `block_size` apart, odd sizes included; only a size under one word is raised
/// to a word. Blocks are aligned to `1 << block_size.trailing_zeros()`.
///
/// `A` is where the region came from. Dropping the slab releases the region to it, and with that
/// every block that is still outstanding.
///
/// # Cost
///
/// Every operation is O(1). Construction does not touch the region.
///
/// # Overhead
///
/// None in the region.
///
/// # Drawbacks
///
/// - One block size and a fixed capacity. [`SlabHeap`](crate::SlabHeap) has neither limit.
/// - Nothing checks a free: a double free hands the block out twice.
///
/// # Example
///
/// ```
/// # #[cfg(feature = "alloc")] {
/// use heapfuzz_allocators::Slab;
///
/// let mut slab = Slab::try_new(48, 100)?;
/// assert_eq!(slab.block_align(), 16);
/// let block = slab.allocate_block()?;
/// assert_eq!(slab.outstanding(), 1);
/// // SAFETY: the block is live.
/// unsafe { slab.deallocate(block) };
/// # }
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Slab<A: Allocator = Unowned> {
    free: BlockStack,
    outstanding: usize,
    base: NonNull<u8>,
    /// The size and alignment of all blocks together.
    layout: Layout,
    /// The region as it was given, which can be more than the blocks.
    bounds: Range<usize>,
    backing: A,
}

// SAFETY: the slab is the only owner of its region, which is plain memory.
unsafe impl<A: Allocator + Send> Send for Slab<A> {}

impl Slab {
    /// The size and alignment of the region for such a slab.
    ///
    /// # Errors
    ///
    /// [`InitError::InvalidConfig`] if either number is zero, and [`InitError::TooLarge`] if the
    /// region would be too large to address.
    pub fn region_layout(block_size: usize, num_blocks: usize) -> Result<Layout, InitError> {
        if block_size == 0 || num_blocks == 0 {
            return Err(InitError::InvalidConfig);
        }
        let block_size = block_size.max(LINK_SIZE);
        let size = block_size.checked_mul(num_blocks).ok_or(InitError::TooLarge)?;
        Layout::from_size_align(size, 1 << block_size.trailing_zeros())
            .map_err(|_| InitError::TooLarge)
    }

    /// A slab at the start of `region`, which stays the caller's to release.
    ///
    /// # Errors
    ///
    /// As for [`region_layout`](Self::region_layout), and if `region` is smaller or less aligned
    /// than that layout.
    ///
    /// # Safety
    ///
    /// Unless it is refused, the region is valid for reads and writes and belongs to the slab
    /// alone, for as long as it or any of its blocks is in use.
    pub unsafe fn new_raw(
        region: NonNull<[u8]>,
        block_size: usize,
        num_blocks: usize,
    ) -> Result<Self, InitError> {
        let layout = Self::region_layout(block_size, num_blocks)?;
        let base = region.cast::<u8>();
        let end = region_end(base, region.len())?;
        if !base.addr().get().is_multiple_of(layout.align()) {
            return Err(InitError::Misaligned);
        }
        if region.len() < layout.size() {
            return Err(InitError::TooSmall);
        }
        // SAFETY: the region is ours and fits the layout, and `Unowned` releases nothing.
        let mut slab = unsafe { Self::over(base, layout, block_size, Unowned) };
        slab.bounds.end = end;
        Ok(slab)
    }
}

#[cfg(feature = "alloc")]
impl Slab<Global> {
    /// A slab whose region comes from the global allocator. Needs the `alloc` feature.
    ///
    /// # Errors
    ///
    /// As for [`try_new_in`](Self::try_new_in).
    pub fn try_new(block_size: usize, num_blocks: usize) -> Result<Self, InitError> {
        Self::try_new_in(block_size, num_blocks, Global)
    }
}

impl<A: Allocator> Slab<A> {
    /// A slab whose region comes from `backing`.
    ///
    /// # Errors
    ///
    /// As for [`region_layout`](Slab::region_layout), and [`InitError::OutOfMemory`] if `backing`
    /// refuses.
    pub fn try_new_in(block_size: usize, num_blocks: usize, backing: A) -> Result<Self, InitError> {
        let layout = Slab::region_layout(block_size, num_blocks)?;
        let region = backing.allocate(layout).map_err(|_| InitError::OutOfMemory)?;
        // SAFETY: `backing` has just allocated the region, with this layout.
        Ok(unsafe { Self::over(region.cast(), layout, block_size, backing) })
    }

    /// Builds the slab.
    ///
    /// # Safety
    ///
    /// - `layout` is a `region_layout` for this block size.
    /// - The caller gives up such a region at `base`, which `backing` can be asked to release.
    unsafe fn over(base: NonNull<u8>, layout: Layout, block_size: usize, backing: A) -> Self {
        let mut free = BlockStack::new(block_size);
        // SAFETY: the caller's promise.
        unsafe { free.refill(base, layout.size()) };
        Self { free, outstanding: 0, base, layout, bounds: addresses(base, layout.size()), backing }
    }

    /// Allocates a block for `layout`.
    ///
    /// # Errors
    ///
    /// [`AllocError::InvalidArgument`] for a size, and [`AllocError::InvalidAlignment`] for an
    /// alignment, over that of a block. Otherwise as for [`allocate_block`](Self::allocate_block).
    #[inline]
    pub fn allocate(&mut self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        if layout.size() > self.block_size() {
            return Err(AllocError::InvalidArgument);
        }
        if layout.align() > self.block_align() {
            return Err(AllocError::InvalidAlignment);
        }
        self.allocate_block()
    }

    /// Allocates a block.
    ///
    /// # Errors
    ///
    /// [`AllocError::OutOfMemory`] if all blocks are outstanding.
    #[inline]
    pub fn allocate_block(&mut self) -> Result<NonNull<u8>, AllocError> {
        let block = self.free.pop().ok_or(AllocError::OutOfMemory)?;
        self.outstanding += 1;
        Ok(block)
    }

    /// Frees a block.
    ///
    /// # Safety
    ///
    /// `block` is live in this slab.
    #[inline]
    pub unsafe fn deallocate(&mut self, block: NonNull<u8>) {
        debug_assert!(self.contains_ptr(block));
        // SAFETY: the caller's promise. The base's provenance covers the whole block.
        unsafe { self.free.push(self.base.with_addr(block.addr())) };
        self.outstanding -= 1;
    }

    /// The bytes in each block: the size asked for, or a word if that is more.
    #[inline]
    #[must_use]
    pub fn block_size(&self) -> usize {
        self.free.block_size()
    }

    /// The alignment of every block.
    #[inline]
    #[must_use]
    pub fn block_align(&self) -> usize {
        self.layout.align()
    }

    /// The number of blocks, live or free.
    #[must_use]
    pub fn num_blocks(&self) -> usize {
        self.size() / self.block_size()
    }

    /// The bytes in all blocks together.
    #[must_use]
    pub fn size(&self) -> usize {
        self.layout.size()
    }

    /// The address after the last block.
    #[must_use]
    pub fn limit(&self) -> usize {
        self.base.addr().get() + self.size()
    }

    /// Whether `ptr` points into a block, live or free.
    #[must_use]
    pub fn contains_ptr(&self, ptr: NonNull<u8>) -> bool {
        addresses(self.base, self.size()).contains(&ptr.addr().get())
    }

    /// Whether a block is free.
    #[must_use]
    pub fn can_allocate(&self) -> bool {
        self.outstanding * self.block_size() < self.size()
    }

    /// The number of live blocks.
    #[must_use]
    pub fn outstanding(&self) -> usize {
        self.outstanding
    }
}

impl<A: Allocator> Drop for Slab<A> {
    fn drop(&mut self) {
        // SAFETY: the conditions of `over`.
        unsafe { self.backing.deallocate(self.base, self.layout) }
    }
}
