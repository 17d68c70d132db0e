//! `linked_list_allocator::Heap`. The bug ledger compiles this file against older versions too.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

use super::linked_list_allocator::Heap;
use super::linked_list_allocator::hole::HoleList;

const WORD: usize = size_of::<usize>();

/// `HAS_MINIMUM` says whether the version's docs of `Heap::new` state a smallest heap.
pub(crate) fn subject<const HAS_MINIMUM: bool>(name: &str) -> Subject {
    Subject::of::<LinkedList<HAS_MINIMUM>>(name).with_source(&[include_str!("linked_list.rs")])
}

struct LinkedList<const HAS_MINIMUM: bool>(Heap);

impl<const HAS_MINIMUM: bool> RegionAllocator for LinkedList<HAS_MINIMUM> {
    fn contract() -> Contract {
        // `Heap::new`: it panics below two to three words, "depending on the alignment".
        // `HoleList::align_layout`: small sizes are rounded up, so zero needs no exception.
        Contract::new().with_min_heap(if HAS_MINIMUM { 2 * WORD } else { 0 }).with_zero_size(true)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        if HAS_MINIMUM && size < start.align_offset(WORD) + 2 * WORD {
            return None;
        }
        // SAFETY: the region is valid and the heap's alone. Before 0.10 its start is a `usize`.
        Some(Self(unsafe { Heap::new(start.as_ptr() as _, size) }))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.0.allocate_first_fit(layout).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.0.deallocate(block, layout) }
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: the bytes after the heap are valid and the heap's alone.
        unsafe { self.0.extend(by) };
        Ok(true)
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        // As `HoleList::align_layout` describes; its signature differs between versions.
        let size = layout.size().max(HoleList::min_size()).next_multiple_of(WORD);
        Some(block.addr().get()..block.addr().get() + size)
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.0.free())
    }
}
