//! Choosing operations while they run, so that requests can be aimed at the heap's real gaps.

use super::rng::Rng;
use super::style::{Odds, Style};
use crate::exec::{Effect, Step};
use crate::model::{Align, BlockId, Op, Skip};
use crate::oracle::Checked;

/// A case ends early once it has been granted this much, as every byte is written and read.
pub(super) const BYTES_PER_CASE: usize = 16 << 20;
pub(super) const GROWTHS_PER_CASE: usize = 12;

/// Runs operations and keeps track of the blocks that they leave.
pub(super) struct Generator<'a> {
    pub run: &'a mut Checked,
    pub rng: &'a mut Rng,
    pub style: Style,
    /// Oldest first, but for those moved by a free in the middle.
    pub live: Vec<BlockId>,
    pub next_block: BlockId,
    pub ops_left: usize,
    pub bytes_left: usize,
    pub growths_left: usize,
    pub last_freed: std::ops::Range<usize>,
    /// What that block was requested with.
    pub last_request: Option<(usize, Align)>,
    /// Set by an operation that the subject does not have.
    pub was_unsupported: bool,
}

impl<'a> Generator<'a> {
    /// Goes on from whatever has run so far.
    pub fn new(run: &'a mut Checked, rng: &'a mut Rng, odds: &[Odds]) -> Self {
        let mut live = Vec::with_capacity(run.heap.reserved_blocks());
        live.extend(run.model.shadow.iter().map(|(block, _)| block));
        Self {
            style: Style::new(rng, odds, run.heap.contract(), run.heap.scale()),
            live,
            next_block: 0,
            ops_left: usize::MAX,
            bytes_left: BYTES_PER_CASE.max(2 * run.heap.scale()),
            growths_left: GROWTHS_PER_CASE,
            last_freed: 0..0,
            last_request: None,
            was_unsupported: false,
            run,
            rng,
        }
    }

    pub fn may_go_on(&self) -> bool {
        self.ops_left > 0 && self.bytes_left > 0
    }

    pub fn act(&mut self, op: Op) -> Step<bool> {
        let effect = self.run.apply(op)?;
        self.was_unsupported |= matches!(effect, Effect::Skipped(Skip::Unsupported(_)));
        if effect == Effect::Done && self.run.heap.contract().addressable {
            self.bytes_left = self.bytes_left.saturating_sub(op.bytes().unwrap_or(0));
        }
        Ok(matches!(effect, Effect::Done | Effect::Queued))
    }

    pub fn allocate(&mut self, request: impl FnOnce(BlockId) -> Op) -> Step<bool> {
        let block = self.next_block;
        self.next_block += 1;
        let granted = self.act(request(block))?;
        self.live.extend(granted.then_some(block));
        Ok(granted)
    }

    pub fn alloc(&mut self, size: usize, align: Align) -> Step<bool> {
        self.allocate(|block| Op::alloc(block, size, align))
    }

    /// Frees the block at `index` of the live list.
    pub fn free(&mut self, index: usize) -> Step {
        let block = self.live.swap_remove(index);
        self.free_block(block)
    }

    pub fn free_block(&mut self, block: BlockId) -> Step {
        self.last_freed = self.run.model.shadow.get(block).map_or(0..0, |live| live.extent.clone());
        self.last_request = self.run.heap.block(block).map(|old| (old.size, old.align));
        self.act(Op::Free { block }).map(drop)
    }

    pub fn free_some(&mut self) -> Step {
        let recent = self.live.len() - self.rng.scaled(self.live.len());
        let index = if self.rng.one_in(3) { recent } else { self.rng.below(self.live.len()) };
        self.free(index)
    }
}
