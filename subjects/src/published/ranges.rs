//! `range_alloc::RangeAllocator` over addresses. The bug ledger compiles this file against older
//! versions too.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

use range_alloc::RangeAllocator;

/// How a version allocates: only the later ones take an alignment.
pub(crate) trait Version: 'static {
    const MAX_ALIGN: usize;

    fn allocate(ranges: &mut RangeAllocator<usize>, layout: Layout) -> Option<Range<usize>>;
}

/// `version` is the source of `V`.
pub(crate) fn subject<V: Version>(name: &str, version: &'static str) -> Subject {
    Subject::of::<Ranges<V>>(name).with_source(&[include_str!("ranges.rs"), version])
}

struct Ranges<V>(RangeAllocator<usize>, PhantomData<V>);

impl<V: Version> RegionAllocator for Ranges<V> {
    fn contract() -> Contract {
        // `allocate_range` "panics if `length` is zero". No placement is declared: with an
        // alignment, its best fit is the least room after the padding, not the smallest gap.
        Contract::new().with_max_align(V::MAX_ALIGN).with_zero_size(false).with_addressable(false)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        Some(Self(RangeAllocator::new(start.addr().get()..start.addr().get() + size), PhantomData))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        NonNull::new(std::ptr::without_provenance_mut(V::allocate(&mut self.0, layout)?.start))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        self.0.free_range(addresses(block, layout));
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        self.0.grow_to(self.0.initial_range().end + by);
        Ok(true)
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        Some(addresses(block, layout))
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.0.total_available())
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        let Range { mut start, end } = *self.0.initial_range();
        for allocated in self.0.allocated_ranges().chain(std::iter::once(end..end)) {
            if start < allocated.start {
                visit(start..allocated.start);
            }
            start = allocated.end;
        }
        Ok(())
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        // Free neighbours are merged, and "no space is wasted on alignment padding".
        let room = gap.end.checked_sub(gap.start.next_multiple_of(layout.align()));
        at.is_none() && room >= Some(layout.size())
    }
}

fn addresses(block: NonNull<u8>, layout: Layout) -> Range<usize> {
    block.addr().get()..block.addr().get() + layout.size()
}
