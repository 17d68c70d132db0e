//! Filling a heap, largest block first.

use super::Obtained;
use crate::exec::{Block, Effect, Instance, Span, Step};
use crate::memory::Garbage;
use crate::model::{Align, BlockId, Op, Shape};
use crate::oracle::check::{Checker, Model};
use crate::oracle::checked::Checked;
use crate::oracle::checks::ProbeChecks;

/// A fill stops here, which bounds its memory on a vast heap of tiny blocks.
const MAX_BLOCKS: usize = 1 << 23;

/// Sizes from `from` down to 1: densely just below it, as heaps lose a few words to headers, then
/// by a quarter of a power of two, which meets the usual size classes.
pub(super) fn descending(from: usize) -> impl Iterator<Item = usize> {
    std::iter::successors((from > 0).then_some(from), move |&size| {
        let class = (1 << size.ilog2() >> 2).max(1);
        let step = match from - size {
            0..64 => 8,
            below => 1 << below.ilog2(),
        };
        let step = class.min(step);
        Some((size - 1) / step * step).filter(|&next| next > 0)
    })
}

/// The largest size up to `limit` that `grants`, or 0. Success need not be monotonic: the answer
/// is a size that was granted where the next one tried was not.
pub fn largest_below<E>(
    limit: usize,
    mut grants: impl FnMut(usize) -> Result<bool, E>,
) -> Result<usize, E> {
    let mut refused = limit + 1;
    for mut granted in descending(limit) {
        if grants(granted)? {
            // Most limits are a round number, and then the very next size settles it.
            let mut size = granted + 1;
            while size < refused {
                if grants(size)? {
                    granted = size;
                } else {
                    refused = size;
                }
                size = (granted + refused).div_ceil(2);
            }
            return Ok(granted);
        }
        refused = granted;
    }
    Ok(0)
}

/// Takes blocks for the harness's own use, under numbers above those of the heap's other blocks.
pub struct Probe<'a> {
    pub(super) heap: &'a mut Instance,
    /// With it, each block is checked for bounds and overlap.
    model: Option<&'a mut Model>,
    first: BlockId,
    /// The sum of the sizes taken.
    bytes: usize,
}

impl<'a> Probe<'a> {
    /// Takes nothing yet.
    pub fn new(heap: &'a mut Instance) -> Self {
        Self { first: heap.blocks().len() as BlockId, bytes: 0, model: None, heap }
    }

    pub(crate) fn checked(checked: &'a mut Checked) -> Self {
        Self { model: Some(&mut checked.model), ..Self::new(&mut checked.heap) }
    }

    pub(super) fn apply(&mut self, op: Op) -> Step<Effect> {
        match &mut self.model {
            Some(model) => {
                self.heap.apply(&op, &mut Checker::new(model, &mut ProbeChecks::default()))
            }
            None => self.heap.apply_unobserved(op),
        }
    }

    /// The blocks taken, in order.
    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        self.heap.blocks().iter().skip(self.first as usize).flatten().copied()
    }

    /// How many there are.
    #[must_use]
    pub fn count(&self) -> usize {
        self.heap.blocks().len().saturating_sub(self.first as usize)
    }

    /// Their sum.
    #[must_use]
    pub fn obtained(&self) -> Obtained {
        let largest = self.blocks().map(|block| block.size).max().unwrap_or(0);
        Obtained { bytes: self.bytes, largest, blocks: self.count() }
    }

    /// Their footprints where those are known, and else their bytes.
    pub(crate) fn extents(&mut self) -> Vec<Span> {
        let ids = self.first..self.heap.blocks().len() as BlockId;
        let extent = |id: BlockId| {
            let bytes = self.heap.block(id)?.bytes();
            let footprint =
                self.heap.arena.region_of(&bytes).is_some().then(|| self.heap.footprint(id));
            Some(self.heap.span(&footprint.flatten().unwrap_or(bytes)))
        };
        ids.filter_map(extent).collect()
    }

    /// Whether a block of `size` was granted.
    pub fn take(&mut self, size: usize) -> Step<bool> {
        self.take_aligned(size, Align::ONE)
    }

    fn take_aligned(&mut self, size: usize, align: Align) -> Step<bool> {
        let id = self.first + self.count() as BlockId;
        let granted = self.apply(Op::alloc(id, size, align))? == Effect::Done;
        self.bytes += if granted { size } else { 0 };
        Ok(granted)
    }

    /// The bytes that are not taken. This stops a heap that hands out the same memory for ever.
    pub(super) fn room(&self) -> usize {
        self.heap.total().saturating_sub(self.bytes)
    }

    /// Takes up to `most` blocks of `size`, and says how many were granted.
    pub(super) fn take_many(&mut self, size: usize, most: usize) -> Step<usize> {
        self.take_many_aligned(size, Align::ONE, most)
    }

    pub(super) fn take_many_aligned(
        &mut self,
        size: usize,
        align: Align,
        most: usize,
    ) -> Step<usize> {
        let mut taken = 0;
        while taken < most
            && size <= self.room()
            && self.count() < MAX_BLOCKS
            && self.take_aligned(size, align)?
        {
            taken += 1;
        }
        Ok(taken)
    }

    /// Takes all that the heap still grants, large blocks first. It frees nothing, so it cannot
    /// itself provoke a leak on free; the price is that a hole may come in a few pieces.
    pub(crate) fn fill(&mut self) -> Step<&mut Self> {
        for size in descending(self.room().min(self.heap.contract().max_size)) {
            self.take_many(size, usize::MAX)?;
        }
        Ok(self)
    }

    /// The same from `largest` down, but it tries every size up to 128 KiB and one in 65,536 above,
    /// so that holes come whole. That takes up to a million refusals. It also tries the sizes of
    /// `likely`, which come largest first.
    pub(crate) fn fill_exactly(
        &mut self,
        largest: usize,
        likely: &[(usize, usize)],
    ) -> Step<&mut Self> {
        let mut size = self.room().min(self.heap.contract().max_size).min(largest);
        while size > 0 {
            self.take_many(size, usize::MAX)?;
            let near_room = self.room().saturating_sub(size) < 4096;
            let step = if near_room { 1 } else { (1 << size.ilog2() >> 16).max(1) };
            let next_likely = likely.get(likely.partition_point(|&(likely, _)| likely >= size));
            size = self
                .room()
                .min(((size - 1) / step * step).max(next_likely.map_or(0, |&(size, _)| size)));
        }
        Ok(self)
    }

    /// The least room that an empty heap leaves between two blocks: its header, without rounding.
    pub fn header_size(&mut self) -> Step<usize> {
        for size in [64, 60, 56, 52, 48, 64] {
            self.take(size)?;
        }
        let mut blocks: Vec<Block> = self.blocks().collect();
        blocks.sort_unstable_by_key(|block| block.address());
        let room = |pair: &[Block]| pair[1].address().saturating_sub(pair[0].bytes().end);
        self.release()?;
        Ok(blocks.windows(2).map(room).min().unwrap_or(0))
    }

    /// Frees the blocks, last first, which is the quick order for an address-ordered list. It
    /// gives what they were.
    pub fn release(&mut self) -> Step<Obtained> {
        let obtained = self.obtained();
        for block in (self.first..self.heap.blocks().len() as BlockId).rev() {
            self.apply(Op::Free { block })?;
        }
        if !self.heap.contract().frees && obtained.blocks > 0 && self.nothing_is_live() {
            self.apply(Op::Reset)?;
        }
        self.heap.forget_from(self.first);
        self.bytes = 0;
        Ok(obtained)
    }

    fn nothing_is_live(&self) -> bool {
        self.heap.blocks().iter().all(Option::is_none)
    }

    /// By region, where the highest block ends.
    pub(super) fn ends(&self) -> Vec<usize> {
        let regions = self.heap.regions();
        let mut ends: Vec<usize> = regions.iter().map(|region| region.start).collect();
        for bytes in self.blocks().map(Block::bytes) {
            if let Some(end) =
                ends.get_mut(regions.partition_point(|region| region.end < bytes.end))
            {
                *end = bytes.end.max(*end);
            }
        }
        ends
    }

    /// Replaces the heap with a new one of `shape` that has had `growth`. False if it declines.
    pub(super) fn restart(&mut self, shape: Shape, growth: &[Op]) -> Step<bool> {
        // Some allocators insist that all is freed before they are destroyed.
        self.release()?;
        self.first = 0;
        let built = match &mut self.model {
            Some(model) => self.heap.build(
                shape,
                Garbage::AtEnds,
                &mut Checker::new(model, &mut ProbeChecks::default()),
            ),
            None => self.heap.build_unobserved(shape),
        };
        if built? == Effect::Done {
            for &op in growth {
                self.apply(op)?;
            }
        }
        Ok(self.heap.exists())
    }
}
