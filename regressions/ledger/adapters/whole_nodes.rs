//! `linked_list_allocator::Heap`, called with sizes that are whole nodes. That is how a user gets
//! round the loss of back padding, which otherwise shows in nearly every case and hides other leaks.

use std::alloc::Layout;
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};
use linked_list_allocator::Heap;

const WORD: usize = size_of::<usize>();
const NODE: usize = 2 * WORD;

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<WholeNodes>(name).with_source(&[include_str!("whole_nodes.rs")])
}

struct WholeNodes(Heap);

fn rounded(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size().next_multiple_of(NODE), layout.align()).ok()
}

impl RegionAllocator for WholeNodes {
    fn contract() -> Contract {
        // Padding for a larger alignment would not be whole nodes. Three words always hold a node.
        Contract::new().with_max_align(WORD).with_min_heap(3 * WORD)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: the region is valid and the heap's alone.
        Some(Self(unsafe { Heap::new(start.as_ptr(), size) }))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.0.allocate_first_fit(rounded(layout)?).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and was requested with this layout.
        unsafe { self.0.deallocate(block, rounded(layout).expect("it was granted")) }
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: the bytes after the heap are valid and the heap's alone.
        unsafe { self.0.extend(by) };
        Ok(true)
    }
}
