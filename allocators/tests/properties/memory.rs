//! Memory for the tests to build heaps over.

use std::alloc::{self, Layout};
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz_allocators::RegionAllocator;

const GARBAGE: u8 = 0xa5;

/// Garbage-filled bytes at a multiple of 64 KiB. Declare it before the heap that uses it.
pub struct Memory {
    start: NonNull<u8>,
    layout: Layout,
}

impl Memory {
    pub fn new(size: usize) -> Self {
        let layout = layout(size.max(1), 1 << 16);
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) }).unwrap();
        // SAFETY: just allocated.
        unsafe { start.write_bytes(GARBAGE, layout.size()) };
        Self { start, layout }
    }

    pub fn at(&self, offset: usize) -> NonNull<u8> {
        assert!(offset <= self.layout.size());
        // SAFETY: in bounds, as just checked.
        unsafe { self.start.add(offset) }
    }

    pub fn address(&self, offset: usize) -> usize {
        self.start.addr().get() + offset
    }

    pub fn offset_of(&self, block: NonNull<u8>) -> usize {
        block.addr().get() - self.address(0)
    }

    /// Whether nothing was written to these offsets.
    pub fn is_untouched(&self, mut offsets: Range<usize>) -> bool {
        // SAFETY: `at` checks the bounds, and `new` wrote every byte.
        offsets.all(|offset| unsafe { self.at(offset).read() } == GARBAGE)
    }

    /// A heap over all of the memory. Make only one at a time.
    pub fn heap<A: RegionAllocator>(&self) -> A {
        // SAFETY: the tests keep the memory for longer than the heap, and give it no other use.
        unsafe { A::from_region(self.start, self.layout.size()) }.unwrap()
    }

    /// The heap's free ranges as sorted offsets, once it has passed its own check.
    pub fn free_map(&self, heap: &impl RegionAllocator) -> Vec<(usize, usize)> {
        heap.self_check().unwrap();
        let (base, mut map) = (self.address(0), Vec::new());
        heap.walk_free(&mut |range| map.push((range.start - base, range.end - base))).unwrap();
        map.sort_unstable();
        map
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: allocated in `new`, with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

pub fn layout(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align).unwrap()
}

pub fn bytes(size: usize) -> Layout {
    layout(size, 1)
}
