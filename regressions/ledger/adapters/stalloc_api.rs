//! `stalloc::Stalloc` as an `Allocator`. It holds its own bytes, so it is placed in the region.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::Allocator;
use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

type Heap = stalloc::Stalloc<1000, 8>;

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Placed>(name).with_source(&[include_str!("stalloc_api.rs")])
}

/// `Subject::allocator_api2` is for version 0.4 of that crate, and stalloc has 0.3.
struct Placed(&'static Heap);

impl RegionAllocator for Placed {
    fn contract() -> Contract {
        // `allocate_blocks` documents the largest alignment.
        Contract::new()
            .with_min_heap(size_of::<Heap>())
            .with_max_heap(size_of::<Heap>())
            .with_heap_align(align_of::<Heap>())
            .with_max_align(1 << 29)
            .with_zero_size(true)
    }

    unsafe fn from_region(start: NonNull<u8>, _: usize) -> Option<Self> {
        // SAFETY: the region has the heap's layout, and outlives the only holder of the reference.
        unsafe {
            start.cast().write(Heap::new());
            Some(Self(start.cast().as_ref()))
        }
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Allocator::allocate(&self.0, layout).ok().map(NonNull::cast)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { Allocator::deallocate(&self.0, block, layout) }
    }

    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        let resize = match new.size() >= layout.size() {
            true if zeroed => Allocator::grow_zeroed,
            true => Allocator::grow,
            false => Allocator::shrink,
        };
        // SAFETY: the block is live and has this layout, and `resize` goes the right way.
        Ok(unsafe { resize(&self.0, block, layout, new) }.ok().map(NonNull::cast))
    }
}
