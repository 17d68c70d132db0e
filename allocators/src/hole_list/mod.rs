//! First fit over an address-ordered list of holes: [`HoleList`], and the parts it is built from.

mod region;

use core::alloc::Layout;
use core::ptr::NonNull;

pub use crate::pool::{BlockList, FreeBlock, FreeHeader};
use crate::{AllocError, InitError};

/// The unit of every size and address: the size of a hole's header.
pub(crate) const GRANULE: usize = size_of::<FreeHeader>();

/// A pool with the smallest granule possible.
pub(crate) type Pool = crate::pool::Pool<GRANULE>;

/// A first-fit heap whose list of holes lives in the free memory.
///
/// ```text
///  head
///   |    .--------------------------.  .-------------------.
///   v    |                          v  |                   v
///  | next, size ... | live | live | next, size | live | next, size ......... |
/// ```
///
/// Sizes and addresses are rounded to a *granule* of two words, the size of a hole's header. So
/// every remainder is a hole again: no padding is lost, and no hole with room is passed over.
///
/// # Cost
///
/// | Operation | Time |
/// |---|---|
/// | `allocate` | O(holes below the one that fits) |
/// | `deallocate` | O(holes below the block) |
/// | `reallocate` | O(holes), and a copy if the block moves |
/// | `add_region`, `extend` | O(holes + regions) |
/// | `new`, `size`, `used`, `free` | O(1) |
///
/// # Overhead
///
/// Live blocks have no header, only the rounding. A region loses what lies outside whole granules,
/// and each one after the first spends four words on a record. One that ends exactly where the
/// first begins leaves its last granule unused, so that no block spans two regions.
///
/// # Drawbacks
///
/// - Time grows with fragmentation and has no useful bound.
/// - Nothing checks a free: a wrong pointer or size corrupts the heap.
///
/// # Example
///
/// ```
/// use core::{alloc::Layout, ptr::NonNull};
/// use heapfuzz_allocators::HoleList;
///
/// let mut memory = [0u8; 1024];
/// // SAFETY: only the heap uses `memory`, which outlives it.
/// let mut heap = unsafe { HoleList::new(NonNull::from(&mut memory).cast(), 1024)? };
/// let layout = Layout::new::<[u64; 4]>();
/// let block = heap.allocate(layout)?;
/// assert_eq!(heap.used(), 32);
/// // SAFETY: the block is live, with this layout.
/// unsafe { heap.deallocate(block, layout) };
/// assert_eq!(heap.free(), heap.size());
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct HoleList {
    pool: Pool,
}

impl HoleList {
    /// A heap with no memory, until [`add_region`](Self::add_region) gives it some.
    #[must_use]
    pub const fn empty() -> Self {
        Self { pool: Pool::new() }
    }

    /// A heap over the `size` bytes at `start`, which need no alignment.
    ///
    /// # Errors
    ///
    /// As for [`add_region`](Self::add_region).
    ///
    /// # Safety
    ///
    /// As for [`add_region`](Self::add_region).
    pub unsafe fn new(start: NonNull<u8>, size: usize) -> Result<Self, InitError> {
        let mut heap = Self::empty();
        // SAFETY: the caller's promise.
        unsafe { heap.add_region(start, size)? };
        Ok(heap)
    }

    /// Adds the `size` bytes at `start`, above or below the other regions.
    ///
    /// # Errors
    ///
    /// If they leave no whole granule, overlap a region of the heap, or are too many to address.
    ///
    /// # Safety
    ///
    /// Unless they are refused, the bytes are valid for reads and writes and belong to the heap
    /// alone, for as long as it or any of its blocks is in use.
    pub unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<(), InitError> {
        // SAFETY: the caller's promise.
        unsafe { self.pool.add_region(start, size) }
    }

    /// Grows the region added last by any number of bytes. They come into use as they complete
    /// granules.
    ///
    /// # Errors
    ///
    /// If the heap has no region, or the region would overlap another or be too large to address.
    ///
    /// # Safety
    ///
    /// - The new bytes meet the conditions of [`add_region`](Self::add_region).
    /// - The pointer that the region was given with is valid for them too.
    pub unsafe fn extend(&mut self, by: usize) -> Result<(), InitError> {
        // SAFETY: the caller's promise.
        unsafe { self.pool.extend(by) }
    }

    /// Allocates at the lowest address that has room. A size of zero takes one granule.
    ///
    /// # Errors
    ///
    /// [`AllocError::OutOfMemory`] if no hole holds the rounded size at that alignment.
    #[inline]
    pub fn allocate(&mut self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        let block = self.pool.take_first(layout.size(), layout.align());
        block.ok_or(AllocError::OutOfMemory)
    }

    /// Frees a block, and merges it with the holes on both sides.
    ///
    /// # Safety
    ///
    /// `block` is live in this heap, and `layout` is what it was last requested with.
    #[inline]
    pub unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: these are the granules that the block was given.
        unsafe { self.pool.give_back(block, Pool::round(layout.size())) }
    }

    /// Resizes a block and keeps its alignment and content. It moves only if it grows and the
    /// bytes after it are not free.
    ///
    /// # Errors
    ///
    /// If `new_size` makes no `Layout`, or fits neither in place nor in a hole. The block is then
    /// live and unchanged.
    ///
    /// # Safety
    ///
    /// As for [`deallocate`](Self::deallocate).
    pub unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<NonNull<u8>, AllocError> {
        let new_layout = crate::raw::resized(layout, new_size)?;
        let (old, new) = (Pool::round(layout.size()), Pool::round(new_size));
        // SAFETY: the block owns `old` bytes.
        if unsafe { self.pool.resize(block, old, new) } {
            return Ok(block);
        }
        let moved = self.allocate(new_layout)?;
        // SAFETY: both blocks are live, so they are disjoint, and the new one is the larger.
        unsafe {
            block.copy_to_nonoverlapping(moved, layout.size());
            self.deallocate(block, layout);
        }
        Ok(moved)
    }

    /// The bytes that blocks can occupy: [`used`](Self::used) plus [`free`](Self::free).
    #[must_use]
    pub fn size(&self) -> usize {
        self.pool.size()
    }

    /// The bytes in live blocks, rounding included.
    #[must_use]
    pub fn used(&self) -> usize {
        self.size() - self.free()
    }

    /// The bytes in holes.
    #[must_use]
    pub fn free(&self) -> usize {
        self.pool.free()
    }
}

impl Default for HoleList {
    fn default() -> Self {
        Self::empty()
    }
}
