//! `offset_allocator::Allocator`, whose offsets count from the region's start.

use std::alloc::Layout;
use std::collections::BTreeMap;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject};
use offset_allocator::{Allocation, Allocator};

pub(super) fn subject() -> Subject {
    Subject::of::<Offsets>("offset-allocator").with_source(&[include_str!("offset_allocator.rs")])
}

struct Offsets {
    allocator: Allocator,
    start: NonNull<u8>,
    /// The handles that `free` needs, by address and size. Empty blocks can share both.
    handles: BTreeMap<(NonNull<u8>, usize), Vec<Allocation>>,
}

impl RegionAllocator for Offsets {
    fn contract() -> Contract {
        // `new` and `allocate` take any `u32` and no alignment, and the space is never touched.
        Contract::new()
            .with_max_heap(u32::MAX as usize)
            .with_max_size(u32::MAX as usize)
            .with_max_align(1)
            .with_zero_size(true)
            .with_addressable(false)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let allocator = Allocator::new(size.try_into().ok()?);
        Some(Self { allocator, start, handles: BTreeMap::new() })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let handle = self.allocator.allocate(layout.size().try_into().ok()?)?;
        let block = self.start.map_addr(|start| start.saturating_add(handle.offset as usize));
        self.handles.entry((block, layout.size())).or_default().push(handle);
        Some(block)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let key = (block, layout.size());
        let mut handles = self.handles.remove(&key).unwrap_or_default();
        self.allocator.free(handles.pop().expect("the block is live"));
        if !handles.is_empty() {
            self.handles.insert(key, handles);
        }
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        let size = self.allocator.allocation_size(self.handles[&(block, layout.size())][0]);
        Some(block.addr().get()..block.addr().get() + size as usize)
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.allocator.storage_report().total_free_space as usize)
    }
}
