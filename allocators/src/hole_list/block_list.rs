//! The sorted and merged list of free blocks.

use core::{fmt, iter, mem};

use super::FreeBlock;

/// The head of a list, or the `next` of one of its blocks.
pub(crate) type Link = Option<FreeBlock>;

/// Free blocks in address order, no two of which touch.
///
/// Dropping the list abandons its blocks and does not access their memory.
#[derive(Default)]
pub struct BlockList {
    head: Link,
}

impl BlockList {
    /// An empty list.
    #[must_use]
    pub const fn new() -> Self {
        Self { head: None }
    }

    /// Whether the list has no block.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.head.is_none()
    }

    /// The blocks, from the lowest address up.
    pub fn iter(&self) -> impl Iterator<Item = &FreeBlock> {
        iter::successors(self.head.as_ref(), |block| block.header_view().next.as_ref())
    }

    /// Puts `block` in its place and merges it with the blocks that it touches. O(blocks below it).
    ///
    /// # Panics
    ///
    /// If `block` has a next block.
    #[inline]
    pub fn insert(&mut self, block: FreeBlock) {
        insert_from(&mut self.head, block.expect_lone());
    }

    /// Unlinks the lowest block and returns it alone. O(1).
    #[must_use = "dropping a FreeBlock loses its memory"]
    pub fn pop_first(&mut self) -> Option<FreeBlock> {
        let mut first = self.head.take()?;
        self.head = first.link().take();
        Some(first)
    }

    /// Moves all blocks of `other` here, in one pass over both lists.
    pub(crate) fn absorb(&mut self, other: &mut Self) {
        let mut link = &mut self.head;
        while let Some(block) = other.pop_first() {
            link = insert_from(link, block);
        }
    }

    /// The link that holds the lowest block that is `wanted`, or else the empty one at the end.
    #[inline]
    pub(crate) fn seek(&mut self, wanted: impl Fn(&FreeBlock) -> bool) -> &mut Link {
        seek_from(&mut self.head, wanted)
    }
}

#[inline]
fn seek_from(mut link: &mut Link, wanted: impl Fn(&FreeBlock) -> bool) -> &mut Link {
    while link.as_ref().is_some_and(|block| !wanted(block)) {
        // A guarded `while let` would keep `link` borrowed past the loop.
        link = link.as_mut().expect("checked by the loop").link();
    }
    link
}

/// Inserts a lone block at or after `link`, and returns the link that holds its bytes.
#[inline]
fn insert_from(link: &mut Link, mut block: FreeBlock) -> &mut Link {
    let start = block.addresses().start;
    let link = seek_from(link, |other| other.addresses().end >= start);
    match link {
        Some(before) if before.addresses().end == start => {
            before.insert_merge(block);
        }
        _ => {
            *block.link() = link.take();
            block.try_merge_next();
            *link = Some(block);
        }
    }
    link
}

impl Drop for BlockList {
    fn drop(&mut self) {
        mem::forget(self.head.take());
    }
}

impl fmt::Debug for BlockList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
