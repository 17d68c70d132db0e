//! Allocations and frees. A request gives false if it is refused.

use std::alloc::Layout;

use super::settings::{FREES, MIN_ALIGN, PLAIN_ALIGN, POSIX, WEAK_ALIGN};
use super::{Block, Checked, Heap, Tested, layout_of, pattern};

const FREED: u8 = 0xdd;

/// A block whose usable bytes are the checker's, and hold the pattern of its number.
#[derive(Clone, Copy)]
pub struct Live {
    pub(super) start: Block,
    pub(super) layout: Layout,
    pub(super) usable: usize,
}

/// A block that is no longer used, and not yet freed.
#[derive(Clone, Copy)]
pub struct Released {
    pub(super) start: Block,
    pub(super) layout: Layout,
}

fn owed_align(layout: Layout) -> usize {
    let asked = if layout.align() > PLAIN_ALIGN { layout.align() } else { 1 };
    let most_promised = if WEAK_ALIGN { 1 << layout.size().max(1).ilog2() } else { usize::MAX };
    asked.max(most_promised.min(MIN_ALIGN))
}

impl Live {
    pub fn addresses(&self) -> std::ops::Range<usize> {
        let start = self.start.as_ptr() as usize;
        start..start.saturating_add(self.usable)
    }

    pub fn check(&self, number: usize) {
        // SAFETY: the usable bytes are the checker's.
        unsafe { pattern::check(number, self.start, pattern::indexes(self.usable)) }
    }

    fn fill(&self, byte_at: impl Fn(usize) -> u8) {
        for index in pattern::indexes(self.usable) {
            // SAFETY: the usable bytes are the checker's.
            unsafe { *self.start.as_ptr().add(index) = byte_at(index) };
        }
    }
}

impl Checked {
    /// Checks where a block lies, before it is touched.
    ///
    /// # Safety
    ///
    /// The allocator has just granted it for `layout`.
    unsafe fn check_place(&self, number: usize, start: Block, layout: Layout) -> Live {
        let address = start.as_ptr() as usize;
        assert_eq!(address % owed_align(layout), 0, "block {number} is misaligned");
        let has_twin = POSIX && self.blocks.values().any(|other| other.start == start);
        assert!(!has_twin, "block {number} has the address of another");
        if layout.size() == 0 && (self.regions.is_empty() || !self.is_inside(address, 0)) {
            // A block of no bytes may dangle.
            return Live { start, layout, usable: 0 };
        }
        // SAFETY: the block is live.
        let granted = unsafe { Heap::granted_size(&*self.heap, start, layout) };
        let block = Live { start, layout, usable: granted.unwrap_or(layout.size()) };
        assert!(block.usable >= layout.size(), "block {number} is too small");

        let bytes = block.addresses();
        let footprint = if FREES {
            // SAFETY: the block is live.
            unsafe { Heap::footprint(&*self.heap, start, layout) }
        } else {
            None
        };
        let taken = footprint.unwrap_or(bytes.clone());
        assert!(self.is_inside(taken.start, taken.len()), "block {number} is outside the heap");
        assert!(
            taken.start <= bytes.start && bytes.end <= taken.end,
            "block {number} is not inside its footprint"
        );
        for (other, live) in &self.blocks {
            let theirs = live.addresses();
            let are_apart = taken.end.min(theirs.end) <= taken.start.max(theirs.start);
            assert!(are_apart, "blocks {number} and {other} overlap");
        }
        block
    }

    /// Takes in a block whose bytes at `kept` must hold its content already.
    ///
    /// # Safety
    ///
    /// The allocator has just granted it for `layout`, which covers `kept`.
    pub(super) unsafe fn admit(
        &mut self,
        number: usize,
        start: Block,
        layout: Layout,
        kept: impl Iterator<Item = usize>,
    ) {
        // SAFETY: the caller says so.
        let block = unsafe { self.check_place(number, start, layout) };
        // SAFETY: those bytes are in the block.
        unsafe { pattern::check(number, start, kept) };
        block.fill(|index| pattern::byte(number, index));
        self.blocks.insert(number, block);
    }

    /// # Safety
    ///
    /// `call` allocates with the layout that it is given, and does nothing else.
    pub unsafe fn alloc(
        &mut self,
        number: usize,
        size: usize,
        align: usize,
        call: impl FnOnce(&mut Tested, Layout) -> Option<Block>,
    ) -> bool {
        let layout = layout_of(size, align);
        let Some(block) = self.request(size, |heap| call(heap, layout)) else { return false };
        // SAFETY: it has just been granted.
        unsafe { self.admit(number, block, layout, 0..0) };
        true
    }
    // #if CALLS_alloc_zeroed

    /// # Safety
    ///
    /// As for `alloc`.
    pub unsafe fn alloc_zeroed(
        &mut self,
        number: usize,
        size: usize,
        align: usize,
        call: impl FnOnce(&mut Tested, Layout) -> Option<Block>,
    ) -> bool {
        let layout = layout_of(size, align);
        let Some(block) = self.request(size, |heap| call(heap, layout)) else { return false };
        // SAFETY: it has just been granted.
        unsafe {
            pattern::check_zeroed(block, 0..size);
            self.admit(number, block, layout, 0..0);
        }
        true
    }
    // #endif

    /// Checks a block for the last time.
    pub fn release(&mut self, number: usize) {
        let Some(block) = self.blocks.remove(&number) else { return };
        block.check(number);
        block.fill(|_| FREED);
        self.released.insert(number, Released { start: block.start, layout: block.layout });
    }

    /// # Safety
    ///
    /// `call` frees the block that it is given, and does nothing else.
    pub unsafe fn free_released(
        &mut self,
        number: usize,
        call: impl FnOnce(&mut Tested, Block, Layout),
    ) {
        if let Some(block) = self.released.remove(&number) {
            call(&mut self.heap, block.start, block.layout);
        }
    }

    /// # Safety
    ///
    /// As for `free_released`.
    pub unsafe fn free(&mut self, number: usize, call: impl FnOnce(&mut Tested, Block, Layout)) {
        self.release(number);
        // SAFETY: the caller says so.
        unsafe { self.free_released(number, call) }
    }
    // #if CALLS_refuse

    /// For a request that no block can serve.
    ///
    /// # Safety
    ///
    /// `call` makes that request, and does nothing else.
    pub unsafe fn refuse(&mut self, call: impl FnOnce(&mut Tested) -> Option<Block>) -> bool {
        let block = self.request(usize::MAX, call);
        assert!(block.is_none(), "a request larger than any heap was granted");
        false
    }

    pub fn block(&self, number: usize) -> Option<(Block, Layout)> {
        self.blocks.get(&number).map(|block| (block.start, block.layout))
    }
    // #endif
    // #if CALLS_reset

    pub fn reset(&mut self, call: impl FnOnce(&mut Tested)) {
        while let Some(&number) = self.blocks.keys().next() {
            self.release(number);
        }
        self.released.clear();
        call(&mut self.heap);
    }
    // #endif
    // #if CALLS_offset

    /// How far a block is from the start of the heap.
    pub fn offset(&self, number: usize) -> Option<isize> {
        let block = self.blocks.get(&number)?;
        Some(block.addresses().start.wrapping_sub(self.start()) as isize)
    }
    // #endif
}
