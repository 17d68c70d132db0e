//! The shadow model: which blocks are live, and where. Ranges are offsets in the arena.

use std::io;
use std::ops::Range;

use super::content::Content;
use super::marks::Marks;
use crate::arena::prefetch;
use crate::rig::Held;
use crate::trace::BlockId;

pub(crate) struct Live<H = Held> {
    pub held: H,
    /// The footprint if it is known, else the usable bytes. Empty for a block of no size.
    pub extent: Range<usize>,
    pub content: Content,
}

/// One cache line. Only the block is optional, so that a free writes one word here.
#[derive(Default)]
#[repr(align(64))]
struct Slot {
    held: Option<Held>,
    extent: Range<usize>,
    content: Content,
}

impl Slot {
    #[inline(always)]
    fn live(&self) -> Option<Live<&Held>> {
        Some(Live { held: self.held.as_ref()?, extent: self.extent.clone(), content: self.content })
    }
}

pub(crate) struct Shadow {
    blocks: Vec<Slot>,
    /// Twice the first byte of each extent, and twice its last byte plus one. So the parity of the
    /// next mark tells whether a byte is inside a block.
    marks: Marks,
    /// The lowest region's start, which the marks count from, and the highest one's end.
    floor: usize,
    top: usize,
    pub count: usize,
    /// The sum of the extents.
    pub bytes: usize,
}

#[inline(always)]
fn ends(extent: &Range<usize>, floor: usize) -> [usize; 2] {
    [2 * (extent.start - floor), 2 * (extent.end - floor) - 1]
}

impl Shadow {
    pub fn new() -> io::Result<Self> {
        Ok(Self { blocks: Vec::new(), marks: Marks::new()?, floor: 0, top: 0, count: 0, bytes: 0 })
    }

    /// Empties the model, for a heap of one region.
    pub fn reset(&mut self, region: Range<usize>) -> io::Result<()> {
        if self.count > 0 {
            self.unmark_all();
        }
        self.blocks.clear();
        (self.count, self.bytes, self.floor, self.top) = (0, 0, region.start, region.end);
        self.marks.set_capacity(2 * region.len())
    }

    /// Makes room for a region that is new or has grown.
    pub fn cover(&mut self, region: &Range<usize>) -> io::Result<()> {
        self.top = self.top.max(region.end);
        if region.start < self.floor || 2 * (self.top - self.floor) > self.marks.sentinel() {
            self.unmark_all();
            self.floor = self.floor.min(region.start);
            self.marks.set_capacity(2 * (self.top - self.floor))?;
            let extents =
                self.blocks.iter().filter_map(Slot::live).filter(|live| !live.extent.is_empty());
            extents.for_each(|live| self.marks.insert(ends(&live.extent, self.floor)));
        }
        Ok(())
    }

    fn unmark_all(&mut self) {
        let extents =
            self.blocks.iter().filter_map(Slot::live).filter(|live| !live.extent.is_empty());
        extents.for_each(|live| self.marks.remove(ends(&live.extent, self.floor)));
    }

    #[inline(always)]
    pub fn insert(&mut self, block: BlockId, live: Live) {
        if !live.extent.is_empty() {
            self.marks.insert(ends(&live.extent, self.floor));
        }
        self.count += 1;
        self.bytes += live.extent.len();
        let new = Slot { held: Some(live.held), extent: live.extent, content: live.content };
        match self.blocks.get_mut(block as usize) {
            Some(slot) => *slot = new,
            None => self.append(block, new),
        }
    }

    #[inline(always)]
    fn append(&mut self, block: BlockId, slot: Slot) {
        if self.blocks.len() < block as usize {
            self.blocks.resize_with(block as usize, Slot::default);
        }
        self.blocks.push(slot);
    }

    #[inline(always)]
    pub fn remove(&mut self, block: BlockId) -> Option<Live> {
        let slot = self.blocks.get_mut(block as usize)?;
        let live =
            Live { held: slot.held.take()?, extent: slot.extent.clone(), content: slot.content };
        if !live.extent.is_empty() {
            self.marks.remove(ends(&live.extent, self.floor));
        }
        self.count -= 1;
        self.bytes -= live.extent.len();
        Some(live)
    }

    #[inline(always)]
    pub fn get(&self, block: BlockId) -> Option<Live<&Held>> {
        self.blocks.get(block as usize)?.live()
    }

    pub fn prefetch_record(&self, block: BlockId) {
        prefetch(self.blocks.as_ptr().wrapping_add(block as usize));
    }

    pub fn prefetch_marks(&self, extent: &Range<usize>) {
        for byte in [extent.start, extent.end] {
            self.marks.prefetch(2 * byte.saturating_sub(self.floor));
        }
    }

    /// Every number that a live block may have.
    pub fn numbers(&self) -> Range<BlockId> {
        0..self.blocks.len() as BlockId
    }

    pub fn iter(&self) -> impl Iterator<Item = (BlockId, Live<&Held>)> {
        self.numbers().filter_map(|block| Some((block, self.get(block)?)))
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
