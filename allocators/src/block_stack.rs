//! The supply of equal blocks behind a slab and behind each size class.

use core::ops::Range;
use core::ptr::NonNull;
use core::{iter, mem};

use crate::raw::addresses;

/// The start of a freed block. It is read and written unaligned, so blocks can have any size.
type Link = Option<NonNull<u8>>;

/// The smallest block that can be on a stack.
pub(crate) const LINK_SIZE: usize = size_of::<Link>();

/// Free blocks of one size: a stack of freed ones, then a run that was never handed out.
///
/// The run needs no links, so taking on memory is O(1) and does not touch it.
#[derive(Debug)]
pub(crate) struct BlockStack {
    /// At least `LINK_SIZE`.
    block_size: usize,
    top: Link,
    run: NonNull<u8>,
    /// A multiple of the block size.
    run_size: usize,
}

// SAFETY: the stack is the only owner of its blocks, which are plain memory.
unsafe impl Send for BlockStack {}

impl BlockStack {
    /// An empty stack. Blocks too small for a link are made larger.
    pub(crate) const fn new(block_size: usize) -> Self {
        Self {
            block_size: if block_size < LINK_SIZE { LINK_SIZE } else { block_size },
            top: None,
            run: NonNull::dangling(),
            run_size: 0,
        }
    }

    #[inline]
    pub(crate) fn block_size(&self) -> usize {
        self.block_size
    }

    /// Gives a stack whose run is used up a new one.
    ///
    /// # Safety
    ///
    /// The caller gives up the `size` bytes at `start`, which are whole blocks and valid for reads
    /// and writes.
    pub(crate) unsafe fn refill(&mut self, start: NonNull<u8>, size: usize) {
        debug_assert_eq!(self.run_size, 0);
        self.run = start;
        self.run_size = size;
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<NonNull<u8>> {
        if let Some(block) = self.top {
            // SAFETY: `push` wrote a link there, and the block has been ours since.
            self.top = unsafe { block.cast::<Link>().read_unaligned() };
            return Some(block);
        }
        self.run_size = self.run_size.checked_sub(self.block_size)?;
        let block = self.run;
        // SAFETY: the run held at least this block.
        self.run = unsafe { block.add(self.block_size) };
        Some(block)
    }

    /// Takes a block back.
    ///
    /// # Safety
    ///
    /// The caller gives up `block`, which is valid for reads and writes of the block size.
    #[inline]
    pub(crate) unsafe fn push(&mut self, block: NonNull<u8>) {
        // SAFETY: a block holds a link.
        unsafe { block.cast::<Link>().write_unaligned(self.top) };
        self.top = Some(block);
    }

    /// Hands over the run, unless it is empty, and then each freed block.
    pub(crate) fn drain(&mut self) -> impl Iterator<Item = NonNull<[u8]>> {
        let run = NonNull::slice_from_raw_parts(self.run, mem::take(&mut self.run_size));
        let freed =
            iter::from_fn(|| Some(NonNull::slice_from_raw_parts(self.pop()?, self.block_size)));
        iter::once(run).filter(|run| !run.is_empty()).chain(freed)
    }

    /// The addresses of the run, unless it is empty, and of each freed block. A block's link is
    /// read only when the next item is asked for, so a check can stop at a wild one.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        let mut visited: Link = None;
        let freed = iter::from_fn(move || {
            // SAFETY: `push` wrote a link in every block on the stack.
            let next = visited.map_or(self.top, |block| unsafe { block.cast().read_unaligned() });
            visited = Some(next?);
            next.map(|block| addresses(block, self.block_size))
        });
        let run = (self.run_size > 0).then(|| addresses(self.run, self.run_size));
        run.into_iter().chain(freed)
    }
}
