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
    areas: Areas,
    pub count: usize,
    /// The sum of the extents.
    pub bytes: usize,
    /// The grants of this heap so far.
    pub grants: u32,
    /// Set by the first footprint. Until then the accounts are not taken as exact.
    pub has_footprints: bool,
}

/// A mapping that a subject has from elsewhere gets at least this many places, so that it can grow.
const STRAY_AREA: usize = if usize::BITS < 64 { 1 << 20 } else { 64 << 20 };
const STRAY_PLACES: usize = 256 * STRAY_AREA;

/// From addresses to the places that the marks count.
#[derive(Default)]
struct Areas {
    /// From the lowest region's start to the highest one's end. It comes first.
    main: Range<usize>,
    /// Mappings far from that, each with the place of its first byte.
    strays: Vec<(Range<usize>, usize)>,
}

impl Areas {
    #[inline(always)]
    fn place(&self, address: usize) -> usize {
        if self.strays.is_empty() {
            address - self.main.start
        } else {
            self.place_among_strays(address)
        }
    }

    #[inline(never)]
    fn place_among_strays(&self, address: usize) -> usize {
        let stray = self.strays.iter().find(|(area, _)| (area.start..=area.end).contains(&address));
        stray.map_or(address.wrapping_sub(self.main.start), |(area, first)| {
            first + (address - area.start)
        })
    }

    #[inline(always)]
    fn ends(&self, extent: &Range<usize>) -> [usize; 2] {
        let start = self.place(extent.start);
        [2 * start, 2 * (start + extent.len()) - 1]
    }

    /// The last place that is in use.
    fn places(&self) -> usize {
        self.strays.last().map_or(self.main.len(), |(area, first)| first + area.len())
    }

    /// `range` with room for neighbours, which may come above it or below it.
    fn around(&self, range: &Range<usize>) -> Range<usize> {
        let mut area = range.start.saturating_sub(STRAY_AREA / 2)
            ..range.end.max(range.start.saturating_add(STRAY_AREA));
        if range.start < self.main.start {
            area.end = area.end.min(self.main.start - 1).max(range.end);
        } else {
            area.start = area.start.max(self.main.end + 1).min(range.start);
        }
        area
    }

    /// Joins `area` with those that it meets, so that no address has two places.
    fn add_stray(&mut self, mut area: Range<usize>) {
        self.strays.retain(|(known, _)| {
            let meets = known.start <= area.end && area.start <= known.end;
            if meets {
                area = area.start.min(known.start)..area.end.max(known.end);
            }
            !meets
        });
        self.strays.push((area, 0));
        let mut next = self.main.len() + 1;
        for (area, first) in &mut self.strays {
            *first = next;
            next += area.len() + 1;
        }
    }
}

fn extents(blocks: &[Live]) -> impl Iterator<Item = &Range<usize>> {
    let is_marked = |live: &&Live| live.serial != 0 && !live.extent.is_empty();
    blocks.iter().filter(is_marked).map(|live| &live.extent)
}

impl Shadow {
    pub fn new() -> io::Result<Self> {
        let (blocks, marks, has_footprints) = (Vec::new(), Marks::new()?, false);
        Ok(Self {
            blocks,
            marks,
            areas: Areas::default(),
            count: 0,
            bytes: 0,
            grants: 0,
            has_footprints,
        })
    }

    /// Empties the model, for a heap of one region, and perhaps of stray mappings.
    pub fn reset(&mut self, region: Range<usize>, may_stray: bool) -> io::Result<()> {
        if self.count > 0 {
            self.unmark_all();
        }
        self.blocks.clear();
        self.areas.strays.clear();
        (self.count, self.bytes, self.grants, self.has_footprints) = (0, 0, 0, false);
        self.marks.set_capacity(2 * (region.len() + if may_stray { STRAY_PLACES } else { 0 }))?;
        self.areas.main = region;
        Ok(())
    }

    /// Makes sure that so many blocks need no allocation.
    pub fn reserve(&mut self, blocks: usize) {
        self.blocks.reserve(blocks);
    }

    /// Makes room for a region that is new or has grown.
    pub fn cover(&mut self, region: &Range<usize>) -> io::Result<()> {
        let main = self.areas.main.start.min(region.start)..self.areas.main.end.max(region.end);
        if main.start < self.areas.main.start || 2 * main.len() > self.marks.sentinel() {
            self.unmark_all();
            self.areas.main.start = main.start;
            self.marks.set_capacity(2 * main.len())?;
            for extent in extents(&self.blocks) {
                self.marks.insert(self.areas.ends(extent));
            }
        }
        self.areas.main = main;
        Ok(())
    }

    /// Whether blocks in `range` can be marked.
    #[inline]
    pub fn covers(&self, range: &Range<usize>) -> bool {
        let holds = |area: &Range<usize>| area.start <= range.start && range.end <= area.end;
        holds(&self.areas.main) || self.areas.strays.iter().any(|(area, _)| holds(area))
    }

    /// Makes room for a mapping far from the regions. One that is too vast for the marks gets room
    /// only around `block`, if there is one.
    pub fn cover_stray(
        &mut self,
        mapping: &Range<usize>,
        block: Option<&Range<usize>>,
    ) -> io::Result<()> {
        let wanted = if mapping.len() <= STRAY_PLACES { Some(mapping) } else { block };
        let Some(wanted) = wanted.filter(|wanted| !self.covers(wanted)) else { return Ok(()) };
        let area = self.areas.around(wanted);
        if 2 * (self.areas.places() + 1 + area.len()) > self.marks.sentinel() {
            return Err(io::Error::other("its blocks are spread over too many addresses"));
        }
        self.unmark_all();
        self.areas.add_stray(area);
        for extent in extents(&self.blocks) {
            self.marks.insert(self.areas.ends(extent));
        }
        Ok(())
    }

    fn unmark_all(&mut self) {
        for extent in extents(&self.blocks) {
            self.marks.remove(self.areas.ends(extent));
        }
    }

    #[inline(always)]
    pub fn insert(&mut self, block: BlockId, live: Live) {
        if !live.extent.is_empty() {
            self.marks.insert(self.areas.ends(&live.extent));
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
            self.marks.remove(self.areas.ends(&live.extent));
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
            self.marks.prefetch(byte.wrapping_sub(self.areas.main.start).wrapping_mul(2));
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (BlockId, &Live)> {
        (0..).zip(&self.blocks).filter(|(_, live)| live.serial != 0)
    }

    /// Whether `range`, which is not empty, meets a live block.
    #[inline(always)]
    pub fn meets(&self, range: &Range<usize>) -> bool {
        let [first, last] = self.areas.ends(range);
        let mark = self.marks.next(first);
        (mark % 2 == 1) | (mark <= last)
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
        let place = self.areas.place(byte);
        byte.saturating_add(self.marks.next(2 * place + half) / 2 - place)
    }

    /// The bytes from `start`, which is not inside a block, to the next block or to `limit`.
    pub fn gap_from(&self, start: usize, limit: usize) -> Range<usize> {
        if self.covers(&(start..limit)) {
            return start..limit.min(self.next_mark(start, 0));
        }
        // In a vast mapping, the marks do not reach from one block to the next.
        let starts = extents(&self.blocks).map(|extent| extent.start);
        start..starts.filter(|&next| next >= start).fold(limit, usize::min)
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
