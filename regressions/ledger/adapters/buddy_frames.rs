//! `buddy_system_allocator::FrameAllocator`. Each address stands for one frame number.

use std::alloc::Layout;
use std::ptr::{NonNull, without_provenance_mut};

use buddy_system_allocator::FrameAllocator;
use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Frames>(name).with_source(&[include_str!("buddy_frames.rs")])
}

struct Frames(FrameAllocator);

impl RegionAllocator for Frames {
    fn contract() -> Contract {
        // It has 32 orders, takes no alignment and never touches a frame.
        Contract::new().with_max_heap(u32::MAX as usize).with_max_align(1).with_addressable(false)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut frames = Self(FrameAllocator::new());
        // SAFETY: the conditions are the same.
        unsafe { frames.add_region(start, size) }.ok().map(|_| frames)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        NonNull::new(without_provenance_mut(self.0.alloc(layout.size())?))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        self.0.dealloc(block.addr().get(), layout.size());
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        self.0.add_frame(start.addr().get(), start.addr().get() + size);
        Ok(true)
    }
}
