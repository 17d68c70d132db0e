//! The shadow model: where the live blocks are.

use std::io;
use std::ops::Range;

use super::marks::Marks;
use crate::memory::prefetch;
use crate::model::BlockId;

/// What is known of a live block. Both ranges are empty for a dangling block of no size.
#[derive(Clone, Default)]
pub(crate) struct Live {
    /// The bytes that its owner may use.
    pub usable: Range<usize>,
    /// The footprint if it is known, else the usable bytes.
    pub extent: Range<usize>,
    /// Counts the grants of this heap from 1. Zero in the table marks a block that is not live.
    pub serial: u32,
}

pub(crate) struct Shadow {
    blocks: Vec<Live>,
    /// Twice the first byte of each extent, and twice its last byte plus one. So the parity of the
    /// next mark tells whether a byte is inside a block.
    marks: Marks,
    /// The lowest region's start, which the marks count from, and the highest one's end.
    floor: usize,
    top: usize,
    pub count: usize,
    /// The sum of the extents.
    pub bytes: usize,
    /// The grants of this heap so far.
    pub grants: u32,
    /// Set by the first footprint. Until then the accounts are not taken as exact.
    pub has_footprints: bool,
}

#[inline]
fn ends(extent: &Range<usize>, floor: usize) -> [usize; 2] {
    [2 * (extent.start - floor), 2 * (extent.end - floor) - 1]
}

fn extents(blocks: &[Live]) -> impl Iterator<Item = &Range<usize>> {
    let is_marked = |live: &&Live| live.serial != 0 && !live.extent.is_empty();
    blocks.iter().filter(is_marked).map(|live| &live.extent)
}

impl Shadow {
    pub fn new() -> io::Result<Self> {
        let (blocks, marks, has_footprints) = (Vec::new(), Marks::new()?, false);
        Ok(Self { blocks, marks, floor: 0, top: 0, count: 0, bytes: 0, grants: 0, has_footprints })
    }

    /// Empties the model, for a heap of one region.
    pub fn reset(&mut self, region: Range<usize>) -> io::Result<()> {
        if self.count > 0 {
            self.unmark_all();
        }
        self.blocks.clear();
        (self.count, self.bytes, self.floor, self.top) = (0, 0, region.start, region.end);
        (self.grants, self.has_footprints) = (0, false);
        self.marks.set_capacity(2 * region.len())
    }

    /// Makes room for a region that is new or has grown.
    pub fn cover(&mut self, region: &Range<usize>) -> io::Result<()> {
        self.top = self.top.max(region.end);
        if region.start < self.floor || 2 * (self.top - self.floor) > self.marks.sentinel() {
            self.unmark_all();
            self.floor = self.floor.min(region.start);
            self.marks.set_capacity(2 * (self.top - self.floor))?;
            extents(&self.blocks).for_each(|extent| self.marks.insert(ends(extent, self.floor)));
        }
        Ok(())
    }

    fn unmark_all(&mut self) {
        extents(&self.blocks).for_each(|extent| self.marks.remove(ends(extent, self.floor)));
    }

    #[inline(always)]
    pub fn insert(&mut self, block: BlockId, live: Live) {
        if !live.extent.is_empty() {
            self.marks.insert(ends(&live.extent, self.floor));
        }
        self.count += 1;
        self.bytes += live.extent.len();
        match self.blocks.get_mut(block as usize) {
            Some(slot) => *slot = live,
            None => {
                self.blocks.resize_with(block as usize, Live::default);
                self.blocks.push(live);
            }
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, block: BlockId) -> Option<Live> {
        let slot = self.blocks.get_mut(block as usize).filter(|slot| slot.serial != 0)?;
        let live = slot.clone();
        slot.serial = 0;
        if !live.extent.is_empty() {
            self.marks.remove(ends(&live.extent, self.floor));
        }
        self.count -= 1;
        self.bytes -= live.extent.len();
        Some(live)
    }

    #[inline]
    pub fn get(&self, block: BlockId) -> Option<&Live> {
        self.blocks.get(block as usize).filter(|live| live.serial != 0)
    }

    pub fn prefetch_record(&self, block: BlockId) {
        let record = self.blocks.as_ptr().wrapping_add(block as usize);
        prefetch(record);
        prefetch(record.wrapping_add(1).wrapping_byte_sub(1));
    }

    pub fn prefetch_marks(&self, extent: &Range<usize>) {
        for byte in [extent.start, extent.end] {
            self.marks.prefetch(2 * byte.saturating_sub(self.floor));
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (BlockId, &Live)> {
        (0..).zip(&self.blocks).filter(|(_, live)| live.serial != 0)
    }

    /// Whether `range`, which is not empty, meets a live block.
    #[inline(always)]
    pub fn meets(&self, range: &Range<usize>) -> bool {
        let mark = self.marks.next(2 * (range.start - self.floor));
        (mark % 2 == 1) | (mark < 2 * (range.end - self.floor))
    }

    /// A block that `range` meets, and the bytes they share. It looks at every block.
    pub fn culprit(&self, range: &Range<usize>) -> Option<(BlockId, Range<usize>)> {
        self.iter()
            .map(|(block, Live { extent, .. })| {
                (block, extent.start.max(range.start)..extent.end.min(range.end))
            })
            .find(|(_, shared)| !shared.is_empty())
    }

    /// The byte of the first mark from that of `byte` on: with `half` 1, from its second mark on.
    fn next_mark(&self, byte: usize, half: usize) -> usize {
        self.floor + self.marks.next(2 * (byte - self.floor) + half) / 2
    }

    /// The bytes from `start`, which is not inside a block, to the next block or to `limit`.
    pub fn gap_from(&self, start: usize, limit: usize) -> Range<usize> {
        start..limit.min(self.next_mark(start, 0))
    }

    /// The end of the block whose extent starts at `start`.
    pub fn end_of_block_at(&self, start: usize) -> usize {
        self.next_mark(start, 1) + 1
    }

    /// The longest runs of `region` that are in no block, in order.
    pub fn gaps(&self, region: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let mut start = region.start;
        std::iter::from_fn(move || {
            while start < region.end {
                let gap = self.gap_from(start, region.end);
                let is_last = gap.end == region.end;
                start = if is_last { gap.end } else { self.next_mark(gap.end, 1) + 1 };
                if !gap.is_empty() {
                    return Some(gap);
                }
            }
            None
        })
    }
}
