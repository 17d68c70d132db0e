//! `range_alloc::RangeAllocator` before 0.1.5, which takes no alignment.

#[path = "../../../subjects/src/published/ranges.rs"]
mod ranges;

use std::alloc::Layout;
use std::ops::Range;

use heapfuzz::Subject;
use range_alloc::RangeAllocator;

use self::ranges::Version;

pub(crate) fn subject(name: &str) -> Subject {
    ranges::subject::<Unaligned>(name, include_str!("unaligned_ranges.rs"))
}

struct Unaligned;

impl Version for Unaligned {
    const MAX_ALIGN: usize = 1;

    fn allocate(ranges: &mut RangeAllocator<usize>, layout: Layout) -> Option<Range<usize>> {
        ranges.allocate_range(layout.size()).ok()
    }
}
