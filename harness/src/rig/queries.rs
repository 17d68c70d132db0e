//! The calls that only ask. Ranges are addresses.

use std::alloc::Layout;
use std::ops::Range;

use super::{Call, Held, Rig};
use crate::Unsupported;
use crate::subject::{Heap, Visit};

type Ranges = Vec<Range<usize>>;

impl Rig {
    /// The bytes that the block's owner may use, if the subject tells.
    #[inline(always)]
    pub fn granted_size(&mut self, held: &Held) -> Option<usize> {
        let layout = self.layout_of(held);
        // SAFETY: the block is live in this heap, with this layout.
        unsafe { self.enter(Call::Measure).granted_size(held.pointer, layout) }
    }

    /// The bytes that the block takes from the heap, if the subject tells.
    #[inline(always)]
    pub fn footprint(&mut self, held: &Held) -> Option<Range<usize>> {
        let layout = self.layout_of(held);
        // SAFETY: the block is live in this heap, with this layout.
        unsafe { self.enter(Call::Measure).footprint(held.pointer, layout) }
    }

    /// The subject's own count of free bytes, if it has one.
    #[inline(always)]
    pub fn free_bytes(&mut self) -> Option<usize> {
        // SAFETY: this method has no conditions.
        unsafe { self.enter(Call::Count).free_bytes() }
    }

    /// The subject's own count of bookkeeping that comes and goes.
    #[inline(always)]
    pub fn overhead_bytes(&mut self) -> usize {
        // SAFETY: this method has no conditions.
        unsafe { self.enter(Call::Count).overhead_bytes() }
    }

    /// Both of the above.
    #[inline(always)]
    pub(crate) fn counts(&mut self) -> Option<(usize, usize)> {
        self.enter(Call::Count).counts()
    }

    /// Replaces `ranges` with the free ranges, sorted. False if the subject has no walk.
    pub fn walk_free(&mut self, ranges: &mut Ranges) -> bool {
        // SAFETY: this method has no conditions.
        self.walk(ranges, |heap, visit| unsafe { heap.walk_free(visit) })
    }

    /// Replaces `ranges` with the overhead, sorted. False if the subject has no such walk.
    pub fn walk_overhead(&mut self, ranges: &mut Ranges) -> bool {
        // SAFETY: this method has no conditions.
        self.walk(ranges, |heap, visit| unsafe { heap.walk_overhead(visit) })
    }

    fn walk(
        &mut self,
        ranges: &mut Ranges,
        walk: impl FnOnce(&mut dyn Heap, Visit<'_>) -> Result<(), Unsupported>,
    ) -> bool {
        ranges.clear();
        // Once the ranges hold more than the heap they are wrong, and a cycle must not eat memory.
        let (total, mut seen) = (self.total, 0usize);
        let walked = walk(self.enter(Call::Walk), &mut |range| {
            if seen <= total && range.start != range.end {
                seen = seen.saturating_add(range.end.wrapping_sub(range.start));
                ranges.push(range);
            }
        });
        ranges.sort_unstable_by_key(|range| range.start);
        walked.is_ok()
    }

    pub(crate) fn self_check(&mut self) -> Result<(), &'static str> {
        // SAFETY: this method has no conditions.
        unsafe { self.enter(Call::SelfCheck).self_check() }
    }

    pub(crate) fn promises_fit(
        &mut self,
        gap: Range<usize>,
        layout: Layout,
        at: Option<usize>,
    ) -> bool {
        // SAFETY: this method has no conditions.
        unsafe { self.enter(Call::Measure).promises_fit(gap, layout, at) }
    }
}
