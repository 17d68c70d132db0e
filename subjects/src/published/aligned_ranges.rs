//! `range_alloc::RangeAllocator` from 0.1.5 on, which takes an alignment.

#[path = "ranges.rs"]
mod ranges;

use std::alloc::Layout;
use std::ops::Range;

use heapfuzz::Subject;
use range_alloc::RangeAllocator;

use self::ranges::Version;

pub(crate) fn subject(name: &str) -> Subject {
    ranges::subject::<Aligned>(name, include_str!("aligned_ranges.rs"))
}

struct Aligned;

impl Version for Aligned {
    const MAX_ALIGN: usize = usize::MAX;

    fn allocate(ranges: &mut RangeAllocator<usize>, layout: Layout) -> Option<Range<usize>> {
        ranges.allocate_range_aligned(layout.size(), layout.align()).ok()
    }
}
