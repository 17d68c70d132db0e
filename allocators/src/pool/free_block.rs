//! The owning handle to one free range.

use core::mem::{self, ManuallyDrop, MaybeUninit};
use core::ops::Range;
use core::ptr::NonNull;
use core::{fmt, slice};

/// The two words at the start of every free range.
#[derive(Debug)]
#[repr(C)]
pub struct FreeHeader {
    /// The block that this one links to, and owns.
    pub next: Option<FreeBlock>,
    /// The bytes in the range, this header included.
    pub size: usize,
}

/// Owns one free range and, through its link, the blocks after it.
///
/// ```text
/// FreeBlock --> | next | size | unused bytes ... |      | next | size | ... |
///                  `------------------------------------^
/// ```
///
/// Every operation is O(1).
///
/// Dropping a block loses its memory, and panics in debug builds: end its life with
/// [`decompose`](Self::decompose), or hand it to a [`BlockList`](super::BlockList). That holds
/// during unwinding too, where it aborts, so keep a block in a [`ManuallyDrop`] across code that is
/// meant to panic.
#[must_use = "dropping a FreeBlock loses its memory"]
pub struct FreeBlock {
    /// Points to an initialised header, and is valid for the `size` bytes that it states.
    header: NonNull<FreeHeader>,
}

// SAFETY: the block is the only owner of its range, which is plain memory.
unsafe impl Send for FreeBlock {}

impl FreeBlock {
    /// Takes over the `size` bytes at `ptr`, and writes a header that links to `next`.
    ///
    /// # Safety
    ///
    /// - `ptr` is aligned for a [`FreeHeader`], and `size` is at least the size of one.
    /// - The bytes are valid for reads and writes, and nothing else uses them, for as long as a
    ///   block owns them.
    /// - Blocks that touch can be merged. So if this range touches that of a block it is ever
    ///   linked with, both lie in one allocation, and the pointer of each is valid for both.
    #[inline]
    pub unsafe fn from_raw(ptr: NonNull<u8>, next: Option<FreeBlock>, size: usize) -> Self {
        let header = ptr.cast::<FreeHeader>();
        debug_assert!(header.is_aligned() && size >= size_of::<FreeHeader>());
        // SAFETY: the caller gives us these bytes, aligned and enough for a header.
        unsafe { header.write(FreeHeader { next, size }) };
        Self { header }
    }

    /// The bytes in the range, the header included.
    #[inline]
    #[must_use]
    pub fn size(&self) -> usize {
        self.header_view().size
    }

    /// The range, the header included. The block still owns it.
    #[inline]
    #[must_use]
    pub fn as_range(&self) -> Range<NonNull<u8>> {
        let start = self.header.cast::<u8>();
        // SAFETY: the pointer is valid for `size` bytes.
        start..unsafe { start.add(self.size()) }
    }

    /// The bytes of the range, the header included. Free memory may never have been written.
    #[must_use]
    pub fn as_slice(&self) -> &[MaybeUninit<u8>] {
        // SAFETY: the block owns the bytes and changes them only through `&mut self`.
        unsafe { slice::from_raw_parts(self.header.cast().as_ptr(), self.size()) }
    }

    /// The header.
    #[inline]
    #[must_use]
    pub fn header_view(&self) -> &FreeHeader {
        // SAFETY: the header is initialised, and changes only through `&mut self`.
        unsafe { self.header.as_ref() }
    }

    /// The header, to be changed.
    ///
    /// # Safety
    ///
    /// Whatever `size` is left in it meets the conditions of [`from_raw`](Self::from_raw).
    #[inline]
    pub unsafe fn header_mut(&mut self) -> &mut FreeHeader {
        // SAFETY: the header is initialised, and this is the only handle to it.
        unsafe { self.header.as_mut() }
    }

    /// Gives up the range, and returns it with the next block.
    #[inline]
    #[must_use = "the range and the next block are lost otherwise"]
    pub fn decompose(mut self) -> (Range<NonNull<u8>>, Option<FreeBlock>) {
        let parts = (self.as_range(), self.link().take());
        mem::forget(self);
        parts
    }

    /// Unlinks the next block and returns it alone. This block then links to the one after it.
    #[inline]
    #[must_use = "dropping a FreeBlock loses its memory"]
    pub fn pop_next(&mut self) -> Option<FreeBlock> {
        let mut next = self.link().take()?;
        *self.link() = next.link().take();
        Some(next)
    }

    /// Links `block` directly after this one.
    ///
    /// # Panics
    ///
    /// If `block` has a next block.
    #[inline]
    pub fn insert(&mut self, block: FreeBlock) {
        let mut block = block.expect_lone();
        *block.link() = self.link().take();
        *self.link() = Some(block);
    }

    /// Links `block` directly after this one, merges it with each neighbour in the list that it
    /// touches, and returns the number of merges, 0 to 2.
    ///
    /// # Panics
    ///
    /// If `block` has a next block.
    #[inline]
    pub fn insert_merge(&mut self, block: FreeBlock) -> usize {
        let mut block = block.expect_lone();
        *block.link() = self.link().take();
        let merged_after = block.try_merge_next();
        *self.link() = Some(block);
        usize::from(merged_after) + usize::from(self.try_merge_next())
    }

    /// Cuts `size` bytes off the end and returns their range, which is now the caller's.
    ///
    /// # Panics
    ///
    /// If that would leave no room for the header.
    #[must_use = "the range is lost otherwise"]
    pub fn split(&mut self, size: usize) -> Range<NonNull<u8>> {
        assert!(
            size <= self.size() - size_of::<FreeHeader>(),
            "cutting {size} bytes off a block of {} leaves no room for its header",
            self.size()
        );
        let end = self.as_range().end;
        // SAFETY: what is left is a part of the old range, and holds the header.
        unsafe { self.header_mut().size -= size };
        self.as_range().end..end
    }

    /// Absorbs the next block if it starts where this one ends, and says whether it did.
    #[inline]
    pub fn try_merge_next(&mut self) -> bool {
        let end = self.addresses().end;
        let Some(next) = self.link().take_if(|next| next.addresses().start == end) else {
            return false;
        };
        let gained = next.size();
        *self.link() = next.decompose().1;
        // SAFETY: the gained bytes follow ours and have no other owner now. By the conditions of
        // `from_raw`, our pointer is valid for them.
        unsafe { self.header_mut().size += gained };
        true
    }

    /// The range as addresses.
    #[inline]
    pub(crate) fn addresses(&self) -> Range<usize> {
        let start = self.header.addr().get();
        start..start + self.size()
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut FreeHeader {
        self.header.as_ptr()
    }

    /// The link to the next block.
    #[inline]
    pub(super) fn link(&mut self) -> &mut Option<FreeBlock> {
        // SAFETY: the size is out of the caller's reach.
        unsafe { &mut self.header_mut().next }
    }

    /// Panics if the block has a next one, without a second panic from dropping it.
    #[inline]
    pub(super) fn expect_lone(self) -> Self {
        let block = ManuallyDrop::new(self);
        assert!(block.header_view().next.is_none(), "the block to insert still links to another");
        ManuallyDrop::into_inner(block)
    }
}

impl Drop for FreeBlock {
    #[inline]
    fn drop(&mut self) {
        if cfg!(debug_assertions) {
            panic!("dropped the FreeBlock at {:p}, and lost its memory", self.header);
        }
    }
}

impl fmt::Debug for FreeBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Printing the link would recurse once for each block of the list.
        write!(f, "FreeBlock({:p}, {} bytes)", self.header, self.size())
    }
}
