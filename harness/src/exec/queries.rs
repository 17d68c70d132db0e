//! The calls that only ask. Each gives `None` or false if the subject does not tell.

use std::alloc::Layout;
use std::ops::Range;

use heapfuzz_allocators::Unsupported;

use super::Instance;
use super::instance::Offer;
use crate::model::{BlockId, Call};
use crate::subject::{Breach, Counts, Heap, Visit};

type Ranges = Vec<Range<usize>>;

/// A subject's own counts, as far as it has them.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Totals {
    pub used: Option<usize>,
    pub total: Option<usize>,
    /// The low-water mark of its free bytes.
    pub min_free: Option<usize>,
}

impl Instance {
    /// The bytes that a live block's owner may use.
    #[inline]
    pub(crate) fn granted_size(&mut self, id: BlockId) -> Option<usize> {
        let block = self.block(id)?;
        // SAFETY: the block is live in this heap, with this layout.
        self.call(Call::Measure, |heap| unsafe { heap.granted_size(block.pointer, block.layout()) })
    }

    /// The bytes that a live block takes from the heap.
    #[inline(always)]
    pub fn footprint(&mut self, id: BlockId) -> Option<Range<usize>> {
        let block = self.block(id)?;
        // SAFETY: the block is live in this heap, with this layout.
        self.call(Call::Measure, move |heap| unsafe {
            heap.footprint(block.pointer, block.layout())
        })
    }

    /// The size of the region last offered, if the subject promises to take it.
    pub(crate) fn promised_offer(&self) -> Option<usize> {
        let Offer { region, earlier_regions, touches_another } = &self.offer;
        // The subject is not told of that, and may need some bytes to keep the two apart.
        if *touches_another {
            return None;
        }
        (self.subject.promises_region)(region.clone(), *earlier_regions).then_some(region.len())
    }

    /// The subject's own count of free bytes.
    #[inline]
    pub fn free_bytes(&mut self) -> Option<usize> {
        self.call(Call::Count, |heap| heap.free_bytes())
    }

    /// The subject's own count of bookkeeping that comes and goes.
    #[inline]
    pub fn overhead_bytes(&mut self) -> usize {
        self.call(Call::Count, |heap| heap.overhead_bytes())
    }

    pub(crate) fn totals(&mut self) -> Totals {
        self.call(Call::Count, |heap| Totals {
            used: heap.used_bytes(),
            total: heap.total_bytes(),
            min_free: heap.min_free_bytes(),
        })
    }

    pub(crate) fn breach(&self) -> Option<Breach> {
        self.heap.as_ref()?.breach()
    }

    pub(crate) fn has_self_check(&mut self) -> Option<bool> {
        self.call(Call::SelfCheck, |heap| heap.has_self_check())
    }

    /// Its free bytes and that bookkeeping.
    #[inline]
    pub(crate) fn counts(&mut self) -> Option<Counts> {
        self.call(Call::Count, |heap| heap.counts())
    }

    /// Replaces `ranges` with the free ranges, sorted.
    pub fn walk_free(&mut self, ranges: &mut Ranges) -> bool {
        self.walk(ranges, |heap, visit| heap.walk_free(visit))
    }

    /// Replaces `ranges` with the overhead, sorted.
    pub fn walk_overhead(&mut self, ranges: &mut Ranges) -> bool {
        self.walk(ranges, |heap, visit| heap.walk_overhead(visit))
    }

    fn walk(
        &mut self,
        ranges: &mut Ranges,
        walk: impl FnOnce(&mut dyn Heap, Visit<'_>) -> Result<(), Unsupported>,
    ) -> bool {
        ranges.clear();
        // Once the ranges hold more than the heap they are wrong, and a cycle must not eat memory.
        let (total, mut seen) = (self.total, 0usize);
        let walked = self.call(Call::Walk, |heap| {
            walk(heap, &mut |range| {
                if seen <= total && range.start != range.end {
                    seen = seen.saturating_add(range.end.wrapping_sub(range.start));
                    ranges.push(range);
                }
            })
        });
        ranges.sort_unstable_by_key(|range| range.start);
        walked.is_ok()
    }

    pub(crate) fn self_check(&mut self) -> Result<(), &'static str> {
        self.call(Call::SelfCheck, |heap| heap.self_check())
    }

    pub(crate) fn promises_fit(
        &mut self,
        gap: Range<usize>,
        layout: Layout,
        at: Option<usize>,
    ) -> bool {
        self.call(Call::Measure, |heap| heap.promises_fit(gap, layout, at))
    }
}
