//! The live blocks on the regions, and the gaps between them.

use std::ops::Range;

use super::layout::Layout;
use super::regions::Regions;
use super::survey::Live;

pub(super) struct Map<'a> {
    pub layout: Layout,
    pub regions: &'a Regions,
    /// By address.
    pub live: &'a [Live],
}

/// The stretch that would fit a request with the fewest live bytes out of the way.
pub(super) struct Window<'a> {
    pub offset: u64,
    pub bytes: u64,
    pub blocks: &'a [Live],
}

impl<'a> Map<'a> {
    /// The offsets that the block takes, with its header.
    #[inline]
    pub fn span(&self, block: &Live) -> Range<u64> {
        let start = block.address.saturating_sub(self.layout.header());
        self.regions.span(start, self.layout.footprint(block.size))
    }

    fn by_region(&self) -> impl Iterator<Item = (Range<u64>, &'a [Live])> {
        let mut rest = self.live;
        self.regions.spans.iter().map(move |region| {
            let inside;
            (inside, rest) =
                rest.split_at(rest.partition_point(|block| self.span(block).start < region.end));
            (region.clone(), inside)
        })
    }

    /// Visits the stretches between the blocks that `counts` accepts. One that is too small to be a
    /// block belongs to its neighbour.
    pub fn gaps(&self, counts: impl Fn(&Live) -> bool, mut visit: impl FnMut(Range<u64>)) {
        let smallest = self.layout.footprint(1);
        for (region, blocks) in self.by_region() {
            let mut start = region.start;
            let spans = blocks.iter().filter(|block| counts(block)).map(|block| self.span(block));
            for span in spans.chain(Some(region.end..region.end)) {
                if span.start.saturating_sub(start) >= smallest {
                    visit(start..span.start);
                }
                start = start.max(span.end);
            }
        }
    }

    pub fn widest_gap(&self, counts: impl Fn(&Live) -> bool) -> u64 {
        let mut widest = 0;
        self.gaps(counts, |gap| widest = widest.max(gap.end - gap.start));
        widest
    }

    /// The free bytes above the highest block.
    pub fn top_gap(&self) -> u64 {
        let Some((region, blocks)) = self.by_region().last() else { return 0 };
        region.end - blocks.last().map_or(region.start, |block| self.span(block).end)
    }

    /// Slides a window of `length` bytes over each region. It holds at least one block.
    pub fn cheapest_window(&self, length: u64) -> Option<Window<'a>> {
        let mut best: Option<Window<'a>> = None;
        for (region, blocks) in self.by_region() {
            let (mut start, mut next, mut bytes) = (region.start, 0, 0_u64);
            for first in 0..blocks.len() {
                let end = start.saturating_add(length);
                if end > region.end {
                    break;
                }
                while next < blocks.len() && (next == first || self.span(&blocks[next]).start < end)
                {
                    bytes = bytes.saturating_add(blocks[next].size);
                    next += 1;
                }
                if best.as_ref().is_none_or(|best| bytes < best.bytes) {
                    best = Some(Window { offset: start, bytes, blocks: &blocks[first..next] });
                }
                bytes = bytes.saturating_sub(blocks[first].size);
                start = self.span(&blocks[first]).end;
            }
        }
        best
    }
}
