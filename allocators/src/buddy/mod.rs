//! Power-of-two blocks that split in halves and merge with their buddies.

mod region;
mod trie;

use core::alloc::Layout;
use core::ptr::NonNull;

use self::trie::{NODE_SIZE, Trie};
use crate::raw::{region_end, resized};
use crate::{AllocError, InitError};

/// The alignment that a heap's base must have.
pub(crate) const BASE_ALIGN: usize = 4096;

/// A heap of power-of-two blocks, with no headers and no bookkeeping inside live memory.
///
/// ```text
/// order 3  |                               .                               |
/// order 2  |               .               |             free              |
/// order 1  |     live      |       .       |
/// order 0                  | live  | free  |
///                              `-buddies-'
/// ```
///
/// Order 0 is the smallest block, and the top order is the whole heap. The free blocks of each
/// order are linked into small search trees keyed by address, whose heads are in this struct. A
/// free finds its buddy in one descent, and never reads a live block.
///
/// # Cost
///
/// A descent takes about log2(free blocks of the order) steps, and never more than `orders`.
///
/// | Operation | Time |
/// |---|---|
/// | `allocate` | one descent, and O(1) for each split |
/// | `deallocate` | one descent, and one more for each merge |
/// | `reallocate` | two descents for each order gained, or a move and a copy |
/// | everything else | O(1) |
///
/// # Overhead
///
/// None in the heap: every byte can be allocated. The struct holds nine words for each bit of an
/// address: 4.5 KiB on a 64-bit target, 1.1 KiB on a 32-bit one.
///
/// # Drawbacks
///
/// - Rounding to a power of two wastes up to half of a block, and a large alignment more.
/// - Free neighbours that are not buddies never merge.
/// - The heap is one region with a power-of-two size, and cannot grow.
///
/// # Example
///
/// ```
/// use core::{alloc::Layout, ptr::NonNull};
/// use heapfuzz_allocators::Buddy;
///
/// #[repr(align(4096))]
/// struct Memory([u8; 4096]);
///
/// let mut memory = Memory([0; 4096]);
/// // SAFETY: only the heap uses `memory`, which outlives it.
/// let mut heap = unsafe { Buddy::new(NonNull::from(&mut memory.0).cast(), 4096, 8)? };
/// assert_eq!(heap.allocation_size(1, 1), Ok(32));
///
/// let layout = Layout::new::<[u8; 4096]>();
/// let block = heap.allocate(layout)?;
/// // SAFETY: the block is live, with this layout.
/// unsafe { heap.deallocate(block, layout) };
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Buddy {
    base: NonNull<u8>,
    size: usize,
    min_block: usize,
    /// The alignment of `base`. Blocks are aligned to their size only relative to it.
    max_align: usize,
    free_bytes: usize,
    /// `free[n]` holds the free blocks of `1 << n` bytes. No two of them are buddies.
    free: [Trie; usize::BITS as usize],
    /// The sum of the block sizes whose sets are not empty.
    stocked: usize,
}

// SAFETY: the heap is the only owner of its region, which is plain memory.
unsafe impl Send for Buddy {}

impl Buddy {
    /// A heap over the `size` bytes at `base`, whose smallest block is `size >> (orders - 1)`.
    ///
    /// # Errors
    ///
    /// - [`InitError::Misaligned`] if `base` is not a multiple of 4096.
    /// - [`InitError::InvalidConfig`] if `size` is not a power of two, or `orders` is zero.
    /// - [`InitError::TooSmall`] if the smallest block would be under two words.
    /// - [`InitError::TooLarge`] if the region is too large to address.
    ///
    /// # Safety
    ///
    /// Unless they are refused, the bytes are valid for reads and writes and belong to the heap
    /// alone, for as long as it or any of its blocks is in use.
    pub unsafe fn new(base: NonNull<u8>, size: usize, orders: usize) -> Result<Self, InitError> {
        if !base.addr().get().is_multiple_of(BASE_ALIGN) {
            return Err(InitError::Misaligned);
        }
        if !size.is_power_of_two() || orders == 0 {
            return Err(InitError::InvalidConfig);
        }
        if orders > most_orders(size) {
            return Err(InitError::TooSmall);
        }
        region_end(base, size)?;
        let mut heap = Self {
            base,
            size,
            min_block: size >> (orders - 1),
            max_align: 1 << base.addr().trailing_zeros(),
            free_bytes: size,
            free: [Trie::EMPTY; _],
            stocked: size,
        };
        // SAFETY: the region is ours, aligned, and at least one node long.
        unsafe { heap.free_of(size).start_with(0, base) };
        Ok(heap)
    }

    /// The size of the block that serves such a request, whatever is allocated at the moment.
    ///
    /// # Errors
    ///
    /// - [`AllocError::InvalidAlignment`] if `align` is not a power of two, or is more than the
    ///   heap's base has.
    /// - [`AllocError::OutOfMemory`] if the block would be larger than the heap.
    #[inline]
    pub fn allocation_size(&self, size: usize, align: usize) -> Result<usize, AllocError> {
        if !align.is_power_of_two() || align > self.max_align {
            return Err(AllocError::InvalidAlignment);
        }
        if size.max(align) > self.size {
            return Err(AllocError::OutOfMemory);
        }
        Ok(self.round(size, align))
    }

    /// The order of the block that serves such a request, whatever is allocated at the moment.
    ///
    /// # Errors
    ///
    /// As for [`allocation_size`](Self::allocation_size).
    pub fn allocation_order(&self, size: usize, align: usize) -> Result<usize, AllocError> {
        Ok((self.allocation_size(size, align)? / self.min_block).ilog2() as usize)
    }

    /// The block that `block` merges with. `None` for the root, and if no block of that order
    /// starts there.
    #[must_use]
    pub fn buddy(&self, order: usize, block: NonNull<u8>) -> Option<NonNull<u8>> {
        if order >= (self.size / self.min_block).ilog2() as usize {
            return None;
        }
        let (offset, size) = (self.offset_of(block), self.min_block << order);
        // SAFETY: both halves of a block of the heap lie in the heap.
        (offset < self.size && offset.is_multiple_of(size))
            .then(|| unsafe { self.base.add(offset ^ size) })
    }

    /// Allocates from the smallest free block that is large enough.
    ///
    /// # Errors
    ///
    /// As for [`allocation_size`](Self::allocation_size), and [`AllocError::OutOfMemory`] if no
    /// block of that size or more is free.
    #[inline]
    pub fn allocate(&mut self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        let size = self.allocation_size(layout.size(), layout.align())?;
        let wanted = size.trailing_zeros() as usize;
        let mut bit = (self.stocked & size.wrapping_neg()).trailing_zeros() as usize;
        let set = self.free.get_mut(bit).ok_or(AllocError::OutOfMemory)?;
        let block = set.pop().ok_or(AllocError::OutOfMemory)?;
        self.stocked = self.stocked - (usize::from(set.is_empty()) << bit) + ((1 << bit) - size);
        let offset = self.offset_of(block);
        while bit > wanted {
            bit -= 1;
            // SAFETY: each upper half lies in the block just taken, and is at least a node long.
            // Its set is empty, or that would have served.
            unsafe { self.free[bit].start_with(key(offset, 1 << bit), block.add(1 << bit)) };
        }
        self.free_bytes -= size;
        Ok(block)
    }

    /// Frees a block, and merges it for as long as its buddy is free.
    ///
    /// # Safety
    ///
    /// `block` is live in this heap, and `layout` is what it was last requested with.
    #[inline]
    pub unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let size = self.round(layout.size(), layout.align());
        // SAFETY: that is the block which the request was given.
        unsafe { self.release(self.offset_of(block), size) }
    }

    /// Resizes a block and keeps its alignment and content. It moves only if it grows and the
    /// larger block at the same address does not exist or is partly in use.
    ///
    /// # Errors
    ///
    /// If `new_size` makes no `Layout`, or as for [`allocate`](Self::allocate). The block is then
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
        let old = self.round(layout.size(), layout.align());
        let new = self.allocation_size(new_size, layout.align())?;
        let offset = self.offset_of(block);
        for half in sizes_between(new, old) {
            // SAFETY: each upper half is a block inside the caller's, past the part that it keeps.
            unsafe { self.release(offset + half, half) };
        }
        if new <= old || self.grow_in_place(offset, old, new) {
            return Ok(block);
        }
        let moved = self.allocate(new_layout)?;
        // SAFETY: both blocks are live, so they are disjoint, and the new one is the larger.
        unsafe {
            block.copy_to_nonoverlapping(moved, layout.size());
            self.release(offset, old);
        }
        Ok(moved)
    }

    /// Takes the upper buddies that turn a block of `old` bytes into one of `new`, or none of them.
    fn grow_in_place(&mut self, offset: usize, old: usize, new: usize) -> bool {
        let possible = offset.is_multiple_of(new)
            && sizes_between(old, new).all(|half| self.is_free(offset + half, half));
        if possible {
            for half in sizes_between(old, new) {
                let buddy = self.base.addr().get() + offset + half;
                self.free_of(half).remove(key(offset, half), buddy);
                self.stocked -= usize::from(self.free_of(half).is_empty()) * half;
            }
            self.free_bytes -= new - old;
        }
        possible
    }

    /// Frees the block of `size` bytes at `offset`.
    ///
    /// # Safety
    ///
    /// That is a block of this heap, which the caller owns and gives up.
    #[inline]
    unsafe fn release(&mut self, mut offset: usize, mut size: usize) {
        self.free_bytes += size;
        let (base, mut key) = (self.base, key(offset, size));
        for set in &mut self.free[size.trailing_zeros() as usize..] {
            // The root's buddy would lie after the heap, so it is never found and merging ends.
            let buddy = base.addr().get() + (offset ^ size);
            // SAFETY: the block, with the buddies merged so far, is in the heap and is ours.
            if !unsafe { set.remove_or_insert(key, buddy, base.add(offset)) } {
                self.stocked |= size;
                return;
            }
            self.stocked -= usize::from(set.is_empty()) * size;
            offset &= !size;
            size *= 2;
            key /= 2;
        }
    }

    fn is_free(&self, offset: usize, size: usize) -> bool {
        let address = self.base.addr().get() + offset;
        self.free[size.ilog2() as usize].contains(key(offset, size), address)
    }

    fn free_of(&mut self, size: usize) -> &mut Trie {
        &mut self.free[size.ilog2() as usize]
    }

    #[inline]
    fn offset_of(&self, block: NonNull<u8>) -> usize {
        block.addr().get().wrapping_sub(self.base.addr().get())
    }

    /// The block size for a request that is no larger than the heap.
    #[inline]
    fn round(&self, size: usize, align: usize) -> usize {
        let last_byte = size.saturating_sub(1) | (align - 1) | (self.min_block - 1);
        2 << (last_byte | 1).ilog2()
    }
}

/// The orders that a heap of `size` bytes has when its smallest block is one node.
fn most_orders(size: usize) -> usize {
    (usize::BITS - (size / NODE_SIZE).leading_zeros()) as usize
}

/// The number of the pair of buddies that the block of `size` bytes at `offset` belongs to.
#[inline]
fn key(offset: usize, size: usize) -> usize {
    offset >> size.trailing_zeros() >> 1
}

/// The powers of two from `low` up to, but without, `high`.
fn sizes_between(low: usize, high: usize) -> impl Iterator<Item = usize> {
    (low.ilog2()..high.ilog2()).map(|bit| 1 << bit)
}
