//! The sorted and merged list of free blocks.

use core::hint::select_unpredictable;
use core::{fmt, iter, mem, ptr};

use super::{FreeBlock, FreeHeader};

/// The head of a list, or the `next` of one of its blocks.
pub(super) type Link = Option<FreeBlock>;

/// Free blocks in address order, no two of which touch.
///
/// Dropping the list abandons its blocks and does not access their memory.
pub struct BlockList {
    /// Stands for a block of no bytes below all others, so the first block is no special case.
    head: FreeHeader,
}

impl BlockList {
    /// An empty list.
    #[must_use]
    pub const fn new() -> Self {
        Self { head: FreeHeader { next: None, size: 0 } }
    }

    /// Whether the list has no block.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.head.next.is_none()
    }

    /// The blocks, from the lowest address up.
    pub fn iter(&self) -> impl Iterator<Item = &FreeBlock> {
        iter::successors(self.head.next.as_ref(), |block| block.header_view().next.as_ref())
    }

    /// Puts `block` in its place and merges it with the blocks that it touches. O(blocks below it).
    ///
    /// # Panics
    ///
    /// If `block` has a next block.
    #[inline]
    pub fn insert(&mut self, block: FreeBlock) {
        // SAFETY: the head is below every block.
        unsafe { insert_above(&raw mut self.head, block.expect_lone()) };
    }

    /// Unlinks the lowest block and returns it alone. O(1).
    #[must_use = "dropping a FreeBlock loses its memory"]
    pub fn pop_first(&mut self) -> Option<FreeBlock> {
        let mut first = self.head.next.take()?;
        self.head.next = first.link().take();
        Some(first)
    }

    /// Moves all blocks of `other` here, in one pass over both lists.
    pub(crate) fn absorb(&mut self, other: &mut Self) {
        let mut below = &raw mut self.head;
        while let Some(block) = other.pop_first() {
            // SAFETY: `below` is the head, or holds the bytes of a lower block of `other`.
            below = unsafe { insert_above(below, block) };
        }
    }

    /// The link that holds the lowest block that is `wanted`, or else the empty one at the end.
    #[inline]
    pub(crate) fn seek(&mut self, wanted: impl Fn(&FreeBlock) -> bool) -> &mut Link {
        let mut link = &mut self.head.next;
        while link.as_ref().is_some_and(|block| !wanted(block)) {
            // A guarded `while let` would keep `link` borrowed past the loop.
            link = link.as_mut().expect("checked by the loop").link();
        }
        link
    }
}

/// Links a lone block in at its place, and returns the header that then holds its bytes.
///
/// This is [`FreeBlock::insert_merge`] without its two branches, which no processor can predict.
///
/// # Safety
///
/// `below` is the head of a list that the caller borrows mutably, or one of its lower blocks.
#[inline]
unsafe fn insert_above(mut below: *mut FreeHeader, block: FreeBlock) -> *mut FreeHeader {
    let (addresses, new) = (block.addresses(), block.as_ptr());
    // SAFETY: every header here belongs to the list or to `block`, and so is ours to change.
    // `from_raw` allows blocks that touch to merge, and the head touches none. Each link that is
    // overwritten was copied out before, so every block keeps exactly one owner.
    unsafe {
        while let Some(next) = &(*below).next
            && next.as_ptr() < new
        {
            below = next.as_ptr();
        }
        let above = (&raw mut (*below).next).replace(Some(block));
        let above_ptr = above.as_ref().map_or(ptr::null_mut(), FreeBlock::as_ptr);
        new.write(FreeHeader { next: above, size: 0 });

        let merges_up = above_ptr.addr() == addresses.end;
        let merges_down = below.addr() + (*below).size == addresses.start;
        let FreeHeader { next, size } = select_unpredictable(merges_up, above_ptr, new).read();
        let merged = select_unpredictable(merges_down, below, new);
        let size = (*merged).size + (addresses.end - addresses.start) + size;
        merged.write(FreeHeader { next, size });
        merged
    }
}

impl Default for BlockList {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for BlockList {
    fn drop(&mut self) {
        mem::forget(self.head.next.take());
    }
}

impl fmt::Debug for BlockList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
