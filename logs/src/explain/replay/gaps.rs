//! The gaps between the live blocks, and the blocks that keep them apart.

use std::cmp::Reverse;
use std::io;
use std::ops::Range;

use heapfuzz::__internal::{Align, Block, BlockId};
use serde::{Deserialize, Serialize};

use super::replayer::{Refusal, Replayer};

const LISTED_PINS: usize = 10;
/// So many of the widest gaps are examined for lost bytes.
const EXAMINED_GAPS: usize = 32;

/// A stretch between live blocks.
pub(super) struct Gap {
    pub addresses: Range<usize>,
    /// The size of the block before it, if its footprint is unknown and may reach into the gap.
    pub after_block_of: Option<usize>,
}

/// The stretch that would fit the request with the fewest live bytes out of the way.
#[derive(Serialize, Deserialize)]
pub(in crate::explain) struct Window {
    pub offset: usize,
    pub count: usize,
    pub bytes: usize,
    /// The first few blocks in it, with their offsets.
    pub pins: Vec<(BlockId, usize)>,
}

/// Counts addresses through the regions, as if they were joined.
pub(super) struct Offsets(Vec<(Range<usize>, usize)>);

impl Offsets {
    pub fn new(regions: impl Iterator<Item = Range<usize>>) -> Self {
        let before = |total: &mut usize, region: Range<usize>| {
            let offset = std::mem::replace(total, *total + region.len());
            Some((region, offset))
        };
        Self(regions.scan(0, before).collect())
    }

    pub fn of(&self, address: usize) -> usize {
        let after = self.0.partition_point(|(region, _)| region.start <= address);
        self.0[..after]
            .last()
            .map_or(0, |(region, offset)| offset + (address - region.start).min(region.len()))
    }
}

impl Replayer<'_> {
    pub fn block(&self, block: BlockId) -> Block {
        self.heap.block(block).expect("the block is live")
    }

    /// The block's footprint and true, or else its content and false.
    pub fn span(&mut self, block: BlockId) -> (Range<usize>, bool) {
        let content = self.block(block).bytes();
        self.heap.footprint(block).map_or((content, false), |footprint| (footprint, true))
    }

    /// Each region with its share of `order`.
    fn by_region<'o>(&self, order: &'o [BlockId]) -> Vec<(Range<usize>, &'o [BlockId])> {
        let index = |address| order.partition_point(|&block| self.block(block).address() < address);
        let share = |region: Range<usize>| {
            let blocks = &order[index(region.start)..index(region.end)];
            (region, blocks)
        };
        self.heap.regions().iter().cloned().map(share).collect()
    }

    /// The widest gaps of at least `size` bytes between the blocks of `order`.
    pub fn wide_gaps(&mut self, order: &[BlockId], size: usize) -> Vec<Gap> {
        let mut gaps = Vec::new();
        let keep_widest = |gaps: &mut Vec<Gap>| {
            gaps.sort_by_key(|gap| Reverse(gap.addresses.len()));
            gaps.truncate(EXAMINED_GAPS);
        };
        for (region, blocks) in self.by_region(order) {
            let (mut start, mut after_block_of) = (region.start, None);
            for block in blocks.iter().map(Some).chain([None]) {
                let (span, exact) = block.map_or((region.end..region.end, true), |&b| self.span(b));
                if span.start.saturating_sub(start) >= size {
                    gaps.push(Gap { addresses: start..span.start, after_block_of });
                }
                if gaps.len() == 2 * EXAMINED_GAPS {
                    keep_widest(&mut gaps);
                }
                (start, after_block_of) = (span.end, (!exact).then_some(span.len()));
            }
        }
        keep_widest(&mut gaps);
        gaps
    }

    /// Slides a window of `size` bytes over each region. It holds at least one block, since the
    /// gaps as they are have been refused.
    pub fn cheapest_window(&mut self, order: &[BlockId], size: usize) -> Option<Window> {
        let mut best: Option<(usize, usize, &[BlockId])> = None;
        for (region, blocks) in self.by_region(order) {
            let (mut start, mut next, mut bytes) = (region.start, 0, 0);
            for first in 0..blocks.len() {
                let end = start.saturating_add(size);
                if end > region.end {
                    break;
                }
                while next < blocks.len()
                    && (next == first || self.span(blocks[next]).0.start < end)
                {
                    bytes += self.block(blocks[next]).size;
                    next += 1;
                }
                if best.is_none_or(|(least, ..)| bytes < least) {
                    best = Some((bytes, start, &blocks[first..next]));
                }
                bytes -= self.block(blocks[first]).size;
                start = self.span(blocks[first]).0.end;
            }
        }
        let (bytes, start, blocks) = best?;
        let offsets = Offsets::new(self.heap.regions().iter().cloned());
        let pin = |&block: &BlockId| (block, offsets.of(self.block(block).address()));
        let pins = blocks.iter().take(LISTED_PINS).map(pin).collect();
        Some(Window { offset: offsets.of(start), count: blocks.len(), bytes, pins })
    }

    /// Whether the request, with its header and rounding, fits `gap`. This replaces the heap.
    pub fn fits_gap(&mut self, refusal: &Refusal, gap: &Gap) -> io::Result<bool> {
        let tail = match gap.after_block_of {
            Some(size) => self.stride(size)? - size,
            None => 0,
        };
        let start = (gap.addresses.start + tail).checked_next_multiple_of(refusal.align.bytes());
        let stride = self.stride(refusal.request.size.max(1))?;
        Ok(start.is_some_and(|start| start.saturating_add(stride) <= gap.addresses.end))
    }

    /// How far apart an empty heap puts two blocks of `size`, if it puts them side by side.
    fn stride(&mut self, size: usize) -> io::Result<usize> {
        const SLACK: usize = 4096;
        self.build(self.at_least(8 * (size + SLACK)).size, &[])?;
        let both = (0..2).all(|block| self.allocate(block, size, Align::ONE));
        Ok(both
            .then(|| self.block(0).address().abs_diff(self.block(1).address()))
            .filter(|distance| (size..=2 * size + SLACK).contains(distance))
            .unwrap_or(size))
    }
}
