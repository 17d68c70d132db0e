//! The allocator that `break_heap` was written for.

use std::alloc::Layout;
use std::ptr::NonNull;

use heapfuzz::RegionAllocator;

const WORD: usize = 8;
/// A [`Node`] gets this much with any word size.
const NODE: usize = 16;
const END: usize = usize::MAX;

/// Lies at the start of each hole.
#[derive(Clone, Copy)]
#[repr(C)]
struct Node {
    size: usize,
    /// An offset from the base, or [`END`].
    next: usize,
}

/// First fit over an address-ordered list of holes, with sizes rounded to 8 and 16-byte nodes.
///
/// The fault: when 8 bytes are left behind a block, they are too few for a node and are forgotten.
/// The count of free bytes does not see it.
pub struct LeakyHoleList {
    base: NonNull<u8>,
    head: usize,
    free: usize,
}

fn block_size(layout: Layout) -> usize {
    layout.size().next_multiple_of(WORD).max(NODE)
}

impl LeakyHoleList {
    /// # Safety
    ///
    /// A hole starts at `offset`, or is about to.
    unsafe fn node(&mut self, offset: usize) -> &mut Node {
        // SAFETY: a hole is inside the region, aligned to a word, and has room for a node.
        unsafe { self.base.add(offset).cast().as_mut() }
    }

    /// # Safety
    ///
    /// `previous` is a hole or [`END`].
    unsafe fn link_after(&mut self, previous: usize) -> &mut usize {
        // SAFETY: see above.
        if previous == END { &mut self.head } else { unsafe { &mut self.node(previous).next } }
    }
}

impl RegionAllocator for LeakyHoleList {
    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let skipped = start.align_offset(WORD);
        let size = Some(size.checked_sub(skipped)? / WORD * WORD).filter(|&size| size >= NODE)?;
        // SAFETY: the region has room for the skipped bytes and a node.
        unsafe {
            let mut heap = Self { base: start.add(skipped), head: 0, free: size };
            *heap.node(0) = Node { size, next: END };
            Some(heap)
        }
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let (size, base) = (block_size(layout), self.base.addr().get());
        let (mut previous, mut offset) = (END, self.head);
        // SAFETY: every offset is that of a hole, or of a part of one with room for a node.
        unsafe {
            while offset != END {
                let hole = *self.node(offset);
                let aligned =
                    |offset: usize| (base + offset).next_multiple_of(layout.align()) - base;
                let start = if aligned(offset) == offset { offset } else { aligned(offset + NODE) };
                if let Some(back) = (offset + hole.size).checked_sub(start.saturating_add(size)) {
                    let mut rest = hole.next;
                    if back >= NODE {
                        *self.node(start + size) = Node { size: back, next: rest };
                        rest = start + size;
                    }
                    if start > offset {
                        *self.node(offset) = Node { size: start - offset, next: rest };
                        rest = offset;
                    }
                    *self.link_after(previous) = rest;
                    self.free -= size;
                    return Some(self.base.add(start));
                }
                previous = offset;
                offset = hole.next;
            }
        }
        None
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let offset = block.addr().get() - self.base.addr().get();
        let (mut previous, mut hole) = (END, Node { size: block_size(layout), next: self.head });
        self.free += hole.size;
        // SAFETY: every offset is that of a hole, or of the block that becomes one.
        unsafe {
            while hole.next < offset {
                previous = hole.next;
                hole.next = self.node(previous).next;
            }
            if hole.next == offset + hole.size {
                let after = *self.node(hole.next);
                hole = Node { size: hole.size + after.size, next: after.next };
            }
            if previous != END && previous + self.node(previous).size == offset {
                let before = self.node(previous);
                *before = Node { size: before.size + hole.size, next: hole.next };
            } else {
                *self.node(offset) = hole;
                *self.link_after(previous) = offset;
            }
        }
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.free)
    }
}
