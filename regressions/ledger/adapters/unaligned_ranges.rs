//! `range_alloc::RangeAllocator` before 0.1.5, which takes no alignment.

#[path = "../../../subjects/src/published/ranges.rs"]
mod ranges;

use std::alloc::Layout;
use std::ops::Range;

use ::range_alloc::{self, RangeAllocator};
use heapfuzz::Subject;

pub(crate) fn subject(name: &str) -> Subject {
    ranges::subject::<Unaligned>(name)
}

struct Unaligned;

impl ranges::Version for Unaligned {
    const MAX_ALIGN: usize = 1;
    const CALL: &str = "allocate_range(layout.size())";

    fn allocate(ranges: &mut RangeAllocator<usize>, layout: Layout) -> Option<Range<usize>> {
        ranges.allocate_range(layout.size()).ok()
    }
}
