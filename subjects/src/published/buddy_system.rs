//! `buddy_system_allocator::Heap`.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

const WORD: usize = size_of::<usize>();

pub(super) fn subject() -> Subject {
    Subject::of::<BuddySystem>("buddy_system_allocator")
        .with_source(&[include_str!("buddy_system.rs")])
}

struct BuddySystem {
    /// The order of the crate's own example: blocks of up to 4 GiB.
    heap: buddy_system_allocator::Heap<33>,
    last_end: usize,
}

impl BuddySystem {
    /// # Safety
    ///
    /// The bytes are valid and the heap's alone, and their provenance is exposed.
    unsafe fn add(&mut self, start: usize, size: usize) -> bool {
        // `add_to_heap` panics on a range strictly inside one word, which its docs do not mention.
        // docs/ledger.md records that.
        if start.next_multiple_of(WORD) > start + size {
            return false;
        }
        self.last_end = start + size;
        // SAFETY: the caller vouches for the bytes.
        unsafe { self.heap.add_to_heap(start, self.last_end) };
        true
    }
}

impl RegionAllocator for BuddySystem {
    fn contract() -> Contract {
        // `alloc` is safe for any layout, and `add_to_heap` asks only for valid, unshared memory.
        Contract::new().with_zero_size(true)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut heap = Self { heap: buddy_system_allocator::Heap::new(), last_end: 0 };
        // SAFETY: the conditions are the same.
        (unsafe { heap.add_region(start, size) } == Ok(true)).then_some(heap)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.heap.alloc(layout).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.heap.dealloc(block, layout) }
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: the bytes are valid through the pointer that `add_region` exposed.
        Ok(unsafe { self.add(self.last_end, by) })
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        // SAFETY: the region is valid and the heap's alone.
        Ok(unsafe { self.add(start.as_ptr().expose_provenance(), size) })
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        let size = layout.size().next_power_of_two().max(layout.align()).max(WORD);
        Some(block.addr().get()..block.addr().get() + size)
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.heap.stats_total_bytes().wrapping_sub(self.heap.stats_alloc_actual()))
    }
}
