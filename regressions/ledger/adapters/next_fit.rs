//! `xalloc::BitmapAlloc`, whose `alloc` is next fit.

use std::alloc::Layout;

use heapfuzz::{Contract, OffsetAllocator, Offsets, Subject};
use xalloc::{BitmapAlloc, BitmapAllocRegion};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Offsets<NextFit>>(name)
}

struct NextFit(BitmapAlloc);

impl OffsetAllocator for NextFit {
    type Handle = BitmapAllocRegion;

    fn contract() -> Contract {
        // It takes no alignment, and scans a bit for each unit. The limit on sizes is part of the
        // case: it leaves a probe several blocks to place, whose order matters to next fit.
        Contract::new().with_max_align(1).with_max_heap(1 << 20).with_max_size(64)
    }

    fn with_size(size: usize) -> Option<Self> {
        Some(Self(BitmapAlloc::new(size)))
    }

    fn allocate(&mut self, layout: Layout) -> Option<(BitmapAllocRegion, usize)> {
        self.0.alloc(layout.size())
    }

    fn free(&mut self, region: BitmapAllocRegion) {
        self.0.dealloc_relaxed(region);
    }
}
