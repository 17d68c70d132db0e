//! Best fit, with a header on every block.

mod region;

use core::ptr::NonNull;

use crate::{AllocError, InitError};

/// The unit of every size and address, and the bytes that a header takes.
const GRANULE: usize = 16;

type Pool = crate::pool::Pool<GRANULE>;

/// The header of a live block: that of a free block, with no link.
#[repr(C)]
struct Header {
    next: Option<NonNull<Header>>,
    /// The bytes in the block, this header included.
    size: usize,
}

/// A heap in which the smallest free block that fits wins, and which can allocate at an address.
///
/// ```text
///  head           returned pointer
///   |                    v
///   v                    |
///  | next, size ... | -, size | content | next, size ...... | -, size | content |
///     `---------------------------------^
///        free               live               free                live
/// ```
///
/// Free blocks form a singly linked list in address order, and merge with both neighbours. Of
/// equally small blocks the lowest wins.
///
/// # Cost
///
/// | Operation | Time |
/// |---|---|
/// | `malloc` | O(free blocks) |
/// | `free`, and `malloc` at an address | O(free blocks below the address) |
/// | `realloc` | O(free blocks), and a copy if the block moves |
/// | `add_range` | O(free blocks + ranges) |
///
/// # Overhead
///
/// Every block has a 16-byte header, and its size is rounded up to 16. Each range after the first
/// spends four words on a record. One that ends exactly where the first begins leaves its last 16
/// bytes unused, so that no block spans two ranges.
///
/// # Drawbacks
///
/// - An allocation reads the whole list unless it meets an exact fit.
/// - The header doubles the cost of the smallest blocks.
/// - Best fit leaves many small remainders, which lengthen the list.
///
/// # Example
///
/// ```
/// use core::ptr::NonNull;
/// use heapfuzz_allocators::{AllocError, BestFit};
///
/// #[repr(align(16))]
/// struct Memory([u8; 1024]);
///
/// let mut memory = Memory([0; 1024]);
/// let start = NonNull::from(&mut memory.0).cast::<u8>();
/// let mut heap = BestFit::new();
/// // SAFETY: only the heap uses `memory`, which outlives it.
/// unsafe { heap.add_range(start, 1024)? };
///
/// let wanted = start.addr().get() + 512;
/// let block = heap.malloc(100, 16, Some(wanted))?;
/// assert_eq!(block.addr().get(), wanted);
/// // SAFETY: the block is live until a free succeeds.
/// unsafe {
///     assert_eq!(heap.free(block, 200), Err(AllocError::InvalidArgument));
///     heap.free(block, 100)?;
/// }
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct BestFit {
    pool: Pool,
}

impl BestFit {
    /// The smallest range that [`add_range`](Self::add_range) takes.
    pub const MIN_RANGE_SIZE: usize = Pool::REGION_RECORD + 2 * GRANULE;

    /// A heap with no memory.
    #[must_use]
    pub const fn new() -> Self {
        Self { pool: Pool::new() }
    }

    /// Adds the `size` bytes at `start`. Those after the last multiple of 16 stay unused.
    ///
    /// # Errors
    ///
    /// If `start` is not a multiple of 16, or the range is under
    /// [`MIN_RANGE_SIZE`](Self::MIN_RANGE_SIZE), overlaps another, or is too large to address.
    ///
    /// # Safety
    ///
    /// Unless they are refused, the bytes are valid for reads and writes and belong to the heap
    /// alone, for as long as it or any of its blocks is in use.
    pub unsafe fn add_range(&mut self, start: NonNull<u8>, size: usize) -> Result<(), InitError> {
        if !start.addr().get().is_multiple_of(GRANULE) {
            return Err(InitError::Misaligned);
        }
        if size < Self::MIN_RANGE_SIZE {
            return Err(InitError::TooSmall);
        }
        // SAFETY: the caller's promise.
        unsafe { self.pool.add_region(start, size) }
    }

    /// Allocates `size` bytes from the smallest free block that fits, or at exactly `request`.
    ///
    /// # Errors
    ///
    /// - [`AllocError::InvalidArgument`] if `size` is zero or over `isize::MAX`.
    /// - [`AllocError::InvalidAlignment`] if `align` is not a power of two, or `request` is not a
    ///   multiple of both it and 16.
    /// - [`AllocError::OutOfMemory`] if no free block has room for the header and the rounded
    ///   size, or none has it at `request`.
    pub fn malloc(
        &mut self,
        size: usize,
        align: usize,
        request: Option<usize>,
    ) -> Result<NonNull<u8>, AllocError> {
        let size = block_size(size)?;
        if !align.is_power_of_two() {
            return Err(AllocError::InvalidAlignment);
        }
        let start = match request {
            None => self.pool.find_best(GRANULE, size, align),
            Some(address) if address.is_multiple_of(align.max(GRANULE)) => {
                address.checked_sub(GRANULE)
            }
            Some(_) => return Err(AllocError::InvalidAlignment),
        };
        // SAFETY: either way the start is a multiple of the granule, as the size is.
        let start = start.and_then(|start| unsafe { self.pool.take_at(start, size) });
        let start = start.ok_or(AllocError::OutOfMemory)?;
        // SAFETY: the block is ours, and its first granule holds a header.
        unsafe {
            start.cast().write(Header { next: None, size });
            Ok(start.add(GRANULE))
        }
    }

    /// Frees a block, and merges it with the free blocks on both sides.
    ///
    /// # Errors
    ///
    /// [`AllocError::InvalidArgument`] if `size`, rounded up to 16, is not what the header says.
    /// The block is then still live.
    ///
    /// # Safety
    ///
    /// `ptr` is a live block of this heap.
    pub unsafe fn free(&mut self, ptr: NonNull<u8>, size: usize) -> Result<(), AllocError> {
        // SAFETY: the block is live, and its header states the granules that it owns.
        unsafe {
            let (start, size) = checked_block(ptr, size)?;
            self.pool.give_back(start, size);
        }
        Ok(())
    }

    /// Resizes a block of `size` bytes and keeps its content. It moves, to a multiple of `align`,
    /// only if it grows and the bytes after it are not free.
    ///
    /// # Errors
    ///
    /// As for [`free`](Self::free) and [`malloc`](Self::malloc). The block is then live and
    /// unchanged.
    ///
    /// # Safety
    ///
    /// `ptr` is a live block of this heap.
    pub unsafe fn realloc(
        &mut self,
        ptr: NonNull<u8>,
        size: usize,
        align: usize,
        new_size: usize,
    ) -> Result<NonNull<u8>, AllocError> {
        // SAFETY: the caller's promise.
        let (start, old) = unsafe { checked_block(ptr, size)? };
        let new = block_size(new_size)?;
        // SAFETY: the block owns `old` bytes, which begin with its header.
        unsafe {
            if self.pool.resize(start, old, new) {
                (*start.cast::<Header>().as_ptr()).size = new;
                return Ok(ptr);
            }
        }
        let moved = self.malloc(new_size, align, None)?;
        // SAFETY: both blocks are live, so they are disjoint, and the new one is the larger.
        unsafe {
            ptr.copy_to_nonoverlapping(moved, size);
            self.pool.give_back(start, old);
        }
        Ok(moved)
    }
}

impl Default for BestFit {
    fn default() -> Self {
        Self::new()
    }
}

/// The bytes in a block that holds `size`, the header included.
fn block_size(size: usize) -> Result<usize, AllocError> {
    if size == 0 || isize::try_from(size).is_err() {
        return Err(AllocError::InvalidArgument);
    }
    Ok(GRANULE + Pool::round(size))
}

/// The start and size of the block behind `ptr`, if its header agrees with `size`.
///
/// # Safety
///
/// `ptr` is a live block.
unsafe fn checked_block(ptr: NonNull<u8>, size: usize) -> Result<(NonNull<u8>, usize), AllocError> {
    // SAFETY: `malloc` wrote a header in the granule before the pointer that it returned.
    let (start, header) = unsafe { (ptr.sub(GRANULE), ptr.sub(GRANULE).cast::<Header>().read()) };
    if header.next.is_some() || header.size != block_size(size)? {
        return Err(AllocError::InvalidArgument);
    }
    Ok((start, header.size))
}
