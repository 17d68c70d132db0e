//! `vm_allocator::AddressAllocator`, with its first-match policy.

use std::alloc::Layout;

use heapfuzz::{OffsetAllocator, Offsets, Subject};
use vm_allocator::{AddressAllocator, AllocPolicy, RangeInclusive};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::of::<Offsets<Addresses>>(name)
}

struct Addresses(AddressAllocator);

impl OffsetAllocator for Addresses {
    type Handle = RangeInclusive;

    fn with_size(size: usize) -> Option<Self> {
        AddressAllocator::new(0, size as u64).ok().map(Self)
    }

    fn allocate(&mut self, layout: Layout) -> Option<(RangeInclusive, usize)> {
        let (size, align) = (layout.size() as u64, layout.align() as u64);
        let range = self.0.allocate(size, align, AllocPolicy::FirstMatch).ok()?;
        Some((range, range.start() as usize))
    }

    fn free(&mut self, range: RangeInclusive) {
        self.0.free(&range).expect("the range is live");
    }
}
