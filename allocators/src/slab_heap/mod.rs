//! Size classes in front of a hole list.

mod region;

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::block_stack::BlockStack;
use crate::hole_list::{GRANULE, Pool};
use crate::raw::resized;
use crate::{AllocError, InitError};

const SMALLEST_CLASS: usize = 64;
const LARGEST_CLASS: usize = 4096;
const CLASSES: usize = (LARGEST_CLASS / SMALLEST_CLASS).ilog2() as usize + 1;

/// A slab has at least this many bytes, and at least this many blocks.
const SLAB_BYTES: usize = 4096;
const SLAB_BLOCKS: usize = 8;

/// A general-purpose heap that serves small requests in constant time.
///
/// ```text
///  classes      64    128    256    512    1024    2048    4096     larger
///                |            |                                        |
///                v            v                                        v
///  region    | # . # # . | # # . . | hole | a large block | hole ...........|
///               a slab      a slab            # live   . free in its class
/// ```
///
/// A request whose size and alignment are both at most 4096 takes a block of the smallest class
/// that covers them, aligned to its size. Anything else goes to a first-fit hole list, which also
/// supplies the slabs: 4 KiB or eight blocks, whichever is more, or a single block if no hole has
/// room for that.
///
/// Slabs have no header, so the classes can give back every free block, whether or not its slab is
/// empty. They do so before the heap would refuse a request, and when its last live block is freed.
///
/// # Cost
///
/// | Operation | Time |
/// |---|---|
/// | `allocate`, `deallocate` in a class | O(1) |
/// | a new slab, or a larger block | O(holes) |
/// | giving back `n` free blocks | O(n log n + holes) |
/// | `add_memory` | O(holes + regions) |
/// | `usable_size` and the byte counts | O(1) |
///
/// # Overhead
///
/// No headers, on blocks or on slabs. Regions cost what they do in a [`HoleList`](crate::HoleList).
///
/// # Drawbacks
///
/// - Rounding to a class wastes up to half of a block, and more for requests under 32 bytes.
/// - The one call that gives the free blocks back is slow, so the O(1) is no real-time bound.
/// - Until then free blocks stay in their class, and large blocks are placed around them.
///
/// # Example
///
/// ```
/// use core::{alloc::Layout, ptr::NonNull};
/// use heapfuzz_allocators::SlabHeap;
///
/// let mut memory = [0u8; 8192];
/// // SAFETY: only the heap uses `memory`, which outlives it.
/// let mut heap = unsafe { SlabHeap::new(NonNull::from(&mut memory).cast(), 8192)? };
/// let layout = Layout::new::<[u8; 100]>();
/// assert_eq!(heap.usable_size(layout), (100, 128));
/// let block = heap.allocate(layout)?;
/// assert_eq!(heap.used_bytes(), 128);
/// // SAFETY: the block is live, with this layout.
/// unsafe { heap.deallocate(block, layout) };
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct SlabHeap {
    pool: Pool,
    /// `classes[n]` holds free blocks of `SMALLEST_CLASS << n` bytes, taken from the pool.
    classes: [BlockStack; CLASSES],
    /// The bytes in live blocks.
    used: usize,
}

/// The block that serves a layout.
#[derive(Clone, Copy)]
struct Shape {
    size: usize,
    align: usize,
    class: Option<usize>,
}

impl Shape {
    #[inline]
    fn of(layout: Layout) -> Self {
        let least = layout.size().max(layout.align());
        if least > LARGEST_CLASS {
            return Self {
                size: Pool::round(layout.size()),
                align: layout.align().max(GRANULE),
                class: None,
            };
        }
        let size = least.max(SMALLEST_CLASS).next_power_of_two();
        Self { size, align: size, class: Some((size / SMALLEST_CLASS).trailing_zeros() as usize) }
    }
}

impl SlabHeap {
    /// A heap with no memory, until [`add_memory`](Self::add_memory) gives it some.
    #[must_use]
    pub const fn empty() -> Self {
        let mut classes = [const { BlockStack::new(SMALLEST_CLASS) }; CLASSES];
        let mut class = 1;
        while class < CLASSES {
            classes[class] = BlockStack::new(SMALLEST_CLASS << class);
            class += 1;
        }
        Self { pool: Pool::new(), classes, used: 0 }
    }

    /// A heap over the `size` bytes at `start`, which need no alignment.
    ///
    /// # Errors
    ///
    /// As for [`add_memory`](Self::add_memory).
    ///
    /// # Safety
    ///
    /// As for [`add_memory`](Self::add_memory).
    pub unsafe fn new(start: NonNull<u8>, size: usize) -> Result<Self, InitError> {
        let mut heap = Self::empty();
        // SAFETY: the caller's promise.
        unsafe { heap.add_memory(start, size)? };
        Ok(heap)
    }

    /// Adds the `size` bytes at `start`, for any class or large block to use.
    ///
    /// # Errors
    ///
    /// As for [`HoleList::add_region`](crate::HoleList::add_region).
    ///
    /// # Safety
    ///
    /// Unless they are refused, the bytes are valid for reads and writes and belong to the heap
    /// alone, for as long as it or any of its blocks is in use.
    pub unsafe fn add_memory(&mut self, start: NonNull<u8>, size: usize) -> Result<(), InitError> {
        // SAFETY: the caller's promise.
        unsafe { self.pool.add_region(start, size) }
    }

    /// Allocates a block.
    ///
    /// # Errors
    ///
    /// [`AllocError::OutOfMemory`] if no run of free bytes holds the block, at the size and
    /// alignment of its class if it has one.
    #[inline]
    pub fn allocate(&mut self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        let shape = Shape::of(layout);
        let cached = shape.class.and_then(|class| self.classes[class].pop());
        let block = cached.or_else(|| self.take_from_pool(shape));
        let block = block.ok_or(AllocError::OutOfMemory)?;
        self.used += shape.size;
        Ok(block)
    }

    /// Frees a block.
    ///
    /// # Safety
    ///
    /// `block` is live in this heap, and `layout` is what it was last requested with, or that with
    /// another size in its [`usable_size`](Self::usable_size).
    #[inline]
    pub unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let shape = Shape::of(layout);
        // SAFETY: the block has this shape, and the caller gives it up.
        unsafe {
            match shape.class {
                Some(class) => self.classes[class].push(block),
                None => self.pool.give_back(block, shape.size),
            }
        }
        self.used -= shape.size;
        if self.used == 0 {
            // Blocks left in the classes would make a drained heap place requests unlike a new one.
            self.empty_classes();
        }
    }

    /// Resizes a block and keeps its alignment and content. It stays in place within its class. A
    /// large block stays if it can, and one that changes class stays only if it cannot move.
    ///
    /// # Errors
    ///
    /// If `new_size` makes no `Layout`, or fits neither in place nor elsewhere. The block is then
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
        let new_layout = resized(layout, new_size)?;
        let (old, new) = (Shape::of(layout), Shape::of(new_layout));
        // SAFETY: the block is live, with the shape `old`.
        if old.class == new.class && unsafe { self.reshape(block, old, new) } {
            return Ok(block);
        }
        match self.allocate(new_layout) {
            // SAFETY: both blocks are live, so they are disjoint, and both hold the bytes copied.
            Ok(moved) => unsafe {
                block.copy_to_nonoverlapping(moved, layout.size().min(new_size));
                self.deallocate(block, layout);
                Ok(moved)
            },
            // The refusal has emptied the classes, which may have freed the bytes after the block.
            // SAFETY: the block is still live, with the shape `old`.
            Err(error) => unsafe { self.reshape(block, old, new) }.then_some(block).ok_or(error),
        }
    }

    /// The least and the most bytes that a block for `layout` can be treated as having.
    #[must_use]
    pub fn usable_size(&self, layout: Layout) -> (usize, usize) {
        (layout.size(), Shape::of(layout).size)
    }

    /// The bytes that blocks can occupy. Only adding memory changes it.
    #[must_use]
    pub fn total_bytes(&self) -> usize {
        self.pool.size()
    }

    /// The bytes in live blocks, rounding included.
    #[must_use]
    pub fn used_bytes(&self) -> usize {
        self.used
    }

    /// The free bytes, in holes and in the classes.
    #[must_use]
    pub fn available_bytes(&self) -> usize {
        self.total_bytes() - self.used
    }

    /// Serves a large block, or one whose class has none free.
    fn take_from_pool(&mut self, shape: Shape) -> Option<NonNull<u8>> {
        if let Some(class) = shape.class {
            let size = SLAB_BYTES.max(SLAB_BLOCKS * shape.size);
            if let Some(slab) = self.pool.take_first(size, shape.align) {
                // SAFETY: the slab is ours, and is whole blocks.
                unsafe { self.classes[class].refill(slab, size) };
                return self.classes[class].pop();
            }
        }
        self.pool.take_first(shape.size, shape.align).or_else(|| {
            self.empty_classes();
            self.pool.take_first(shape.size, shape.align)
        })
    }

    /// Turns every free block of the classes into a hole.
    #[cold]
    fn empty_classes(&mut self) {
        let free = self.classes.iter_mut().flat_map(BlockStack::drain);
        // SAFETY: the blocks are whole granules from the pool, and `drain` hands them over.
        unsafe { self.pool.give_back_all(free) }
    }

    /// Gives a block another shape where it is, and says whether that was possible.
    ///
    /// # Safety
    ///
    /// `block` is live, with the shape `old`.
    unsafe fn reshape(&mut self, block: NonNull<u8>, old: Shape, new: Shape) -> bool {
        let done = block.addr().get().is_multiple_of(new.align)
            // SAFETY: every block, in a class or not, is whole granules from the pool.
            && unsafe { self.pool.resize(block, old.size, new.size) };
        if done {
            self.used = self.used - old.size + new.size;
        }
        done
    }
}

impl Default for SlabHeap {
    fn default() -> Self {
        Self::empty()
    }
}
