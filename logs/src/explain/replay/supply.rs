//! What a heap can still hand out.

use std::io;
use std::ops::Range;

use heapfuzz::__internal::{Align, BlockId, Op};

use super::replayer::Replayer;

/// Bounds the memory of a fill on a vast heap of small blocks.
const MAX_PIECES: usize = 1 << 21;
/// A refusal may cost a visit to every hole. Sizes are tried as densely as so many visits allow
/// for each power of two.
const VISITS_LOG2: u32 = 21;
const DENSITY_LOG2: Range<u32> = 2..13;

/// The free pieces of a heap, as sorted addresses.
#[derive(Default)]
pub(super) struct Supply {
    pub pieces: Vec<Range<usize>>,
    /// False if there were too many pieces to take them all.
    pub complete: bool,
    pub walked: bool,
}

impl Supply {
    pub fn bytes(&self) -> usize {
        self.pieces.iter().fold(0, |sum, piece| sum.saturating_add(piece.len()))
    }

    pub fn largest(&self) -> usize {
        self.pieces.iter().map(Range::len).max().unwrap_or(0)
    }

    /// The pieces that start in `addresses`.
    pub fn within(&self, addresses: &Range<usize>) -> &[Range<usize>] {
        let index = |address| self.pieces.partition_point(|piece| piece.start < address);
        self.pieces.get(index(addresses.start)..index(addresses.end)).unwrap_or_default()
    }
}

impl Replayer<'_> {
    /// By the subject's walk, or else by filling the heap, which can change how it behaves after.
    pub fn supply(&mut self) -> io::Result<Supply> {
        let mut pieces = Vec::new();
        if !self.heap.exists() || self.heap.walk_free(&mut pieces) {
            return Ok(Supply { pieces, complete: true, walked: true });
        }
        let (first, mut taken) = (self.heap.blocks().len() as BlockId, self.fill());
        taken.sort_unstable_by_key(|&block| self.block(block).address());
        for block in taken {
            pieces.push(self.block(block).bytes());
            self.heap.apply_unobserved(Op::Free { block })?;
        }
        self.heap.forget_from(first);
        Ok(Supply { complete: pieces.len() < MAX_PIECES, pieces, walked: false })
    }

    /// Sizes only go down and nothing is freed, so that each hole is taken whole: a probe that
    /// left a sliver would provoke the very leak that is being looked for.
    fn fill(&mut self) -> Vec<BlockId> {
        let holes_log2 = (self.profile.block_numbers + 1).ilog2();
        let density =
            VISITS_LOG2.saturating_sub(holes_log2).clamp(DENSITY_LOG2.start, DENSITY_LOG2.end);
        let live: usize = self.heap.blocks().iter().flatten().map(|block| block.size).sum();
        let mut room = self.heap.total().saturating_sub(live);
        let (mut size, mut taken) = (room.min(self.heap.contract().max_size), Vec::new());
        while size > 0 && taken.len() < MAX_PIECES {
            let block = self.heap.blocks().len() as BlockId;
            if self.allocate(block, size, Align::ONE) {
                taken.push(block);
                room -= size;
            } else {
                let step = (1 << size.ilog2() >> density).max(1);
                size = (size - 1) / step * step;
            }
            size = size.min(room);
        }
        taken
    }
}
