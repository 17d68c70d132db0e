//! Published allocators, each through its public API and under the contract that its docs state.

mod buddy_system;
mod dlmalloc;
mod emballoc;
mod linked_list;
mod offset_allocator;
mod ranges;
mod rlsf;
mod talc;

use std::alloc::Layout;
use std::ops::Range;

use heapfuzz::__internal::Origin;
use heapfuzz::Subject;
// Adapters that the bug ledger shares reach their crate through `super`, so it can be any version.
use {::linked_list_allocator, ::range_alloc};

pub(crate) fn all() -> Vec<Subject> {
    let subjects = [
        linked_list::subject::<true>("linked_list_allocator")
            .described("0.10.6: first fit over a list of holes"),
        talc::subject().described("5.2.0: binned free lists with boundary tags"),
        rlsf::subject().described("0.2.3: two-level segregated fit"),
        buddy_system::subject().described("0.13.0: power-of-two blocks"),
        dlmalloc::subject().described("0.2.14: Doug Lea's malloc, over one region"),
        offset_allocator::subject().described("0.2.0: binned offsets that are never touched"),
        ranges::subject::<AlignedRanges>("range-alloc")
            .described("0.1.5: best fit over ranges that are never touched"),
        emballoc::subject()
            .described("0.3.0: merges only to the right, in a heap of up to 256 KiB")
            .special_purpose(),
    ];
    subjects.map(|subject| subject.with_origin(Origin::Published)).into()
}

struct AlignedRanges;

impl ranges::Version for AlignedRanges {
    const MAX_ALIGN: usize = usize::MAX;

    fn allocate(
        ranges: &mut range_alloc::RangeAllocator<usize>,
        layout: Layout,
    ) -> Option<Range<usize>> {
        ranges.allocate_range_aligned(layout.size(), layout.align()).ok()
    }
}
