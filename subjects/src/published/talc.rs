//! `talc::TalcCell`, with heaps that are claimed by hand.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};
use talc::TalcCell;
use talc::source::Manual;

pub(super) fn subject() -> Subject {
    Subject::of::<Talc>("talc").with_source(&[include_str!("talc.rs")])
}

struct Talc {
    talc: TalcCell<Manual>,
    /// The end of the last region, and of the part of it that talc has claimed.
    region_end: NonNull<u8>,
    claimed_end: NonNull<u8>,
}

impl RegionAllocator for Talc {
    fn contract() -> Contract {
        // `Talc::allocate`: the size "must be nonzero". `Talc::claim` declines a first region that
        // is too small for the metadata, so there is no smallest heap to keep to.
        Contract::new().with_zero_size(false)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut heap = Self { talc: TalcCell::new(Manual), region_end: start, claimed_end: start };
        // SAFETY: the conditions are the same.
        (unsafe { heap.add_region(start, size) } == Ok(true)).then_some(heap)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the contract rules out a size of zero.
        NonNull::new(unsafe { self.talc.alloc(layout) })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.talc.dealloc(block.as_ptr(), layout) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the contract rules out a size of zero.
        Ok(NonNull::new(unsafe { self.talc.alloc_zeroed(layout) }))
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the block is live and has this layout; the new size is valid and not zero.
        Ok(NonNull::new(unsafe { self.talc.realloc(block.as_ptr(), layout, new_size) }))
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: `claimed_end` is talc's latest answer for this region, and all bytes from there
        // to the new end are valid and the heap's alone.
        unsafe {
            self.region_end = self.region_end.add(by);
            self.claimed_end = self.talc.extend(self.claimed_end, self.region_end.as_ptr());
        }
        Ok(true)
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        // SAFETY: the region is valid and the heap's alone, and `Manual` allows claims.
        let Some(end) = (unsafe { self.talc.claim(start.as_ptr(), size) }) else {
            return Ok(false);
        };
        // SAFETY: that is the region's end.
        self.region_end = unsafe { start.add(size) };
        self.claimed_end = end;
        Ok(true)
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.talc.counters().available_bytes)
    }
}
