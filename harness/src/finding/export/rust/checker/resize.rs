//! Blocks that change their size.

use std::alloc::Layout;

use super::{Block, Checked, Tested, layout_of, pattern};

/// Bytes beyond the block that is about to be resized.
pub struct Watched {
    offset: usize,
    bytes: [u8; 8],
}

/// # Safety
///
/// The bytes can be read.
unsafe fn bytes_at(block: Block, offset: usize) -> [u8; 8] {
    // SAFETY: the caller says so.
    unsafe { block.add(offset).cast().read() }
}

impl Checked {
    /// With no `align`, the block keeps its own.
    ///
    /// # Safety
    ///
    /// `call` resizes the block that it is given to `size` bytes, and does nothing else.
    pub unsafe fn resize(
        &mut self,
        number: usize,
        size: usize,
        align: Option<usize>,
        zeroed: bool,
        call: impl FnOnce(&mut Tested, Block, Layout) -> Option<Block>,
    ) -> bool {
        let Some(&old) = self.blocks.get(&number) else { return false };
        old.check(number);
        let Some(new) = self.request(size, |heap| call(heap, old.start, old.layout)) else {
            return false;
        };
        if let Some(watched) = self.watched.take().filter(|_| new != old.start) {
            // SAFETY: the caller of `watch` says so.
            let found = unsafe { bytes_at(new, watched.offset) };
            assert_ne!(
                found, watched.bytes,
                "block {number} now holds bytes from beyond its old end"
            );
        }
        if zeroed {
            // SAFETY: the block now has `size` bytes.
            unsafe { pattern::check_zeroed(new, old.usable..size) };
        }
        self.blocks.remove(&number);
        let layout = layout_of(size, align.unwrap_or(old.layout.align()));
        let kept_size = size.min(old.layout.size());
        let kept = pattern::indexes(old.usable).take_while(|&index| index < kept_size);
        // SAFETY: it has just been granted.
        unsafe { self.admit(number, new, layout, kept) };
        true
    }
    // #if CALLS_watch

    /// The next resize must not copy the bytes at `offset`, which are beyond the block.
    ///
    /// # Safety
    ///
    /// They can be read, both now and wherever that resize moves the block.
    pub unsafe fn watch(&mut self, number: usize, offset: usize) {
        self.watched = None;
        let Some(block) = self.blocks.get(&number) else { return };
        // SAFETY: the caller says so.
        let bytes = unsafe { bytes_at(block.start, offset) };
        // Bytes that are all the same could be there by chance.
        if bytes != [bytes[0]; 8] {
            self.watched = Some(Watched { offset, bytes });
        }
    }
    // #endif
}
