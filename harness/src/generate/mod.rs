//! Choosing operations while they run, so that requests can be aimed at the heap's real gaps.

mod break_heap;
mod dice;
mod mutate;
mod phases;
mod requests;
mod sketch;
#[cfg(feature = "proptest")]
mod strategy;
mod style;

use crate::run::{Effect, Runner, Step};
use crate::subject::{Limits, Skip};
use crate::trace::{Align, BlockId, Op, Script, Shape, Side};
pub use break_heap::BreakHeap;
pub(crate) use dice::Dice;
pub(crate) use mutate::Mutator;
#[cfg(feature = "proptest")]
pub use strategy::traces;
use style::{Move, Style, heap_shape};

/// This many cases in a row share a heap shape, and so its witness.
pub(crate) const CASES_PER_SHAPE: u64 = 8;
/// A case ends early once it has been granted this much, as every byte is written and read.
const BYTES_PER_CASE: usize = 16 << 20;
const GROWTHS_PER_CASE: usize = 12;

/// Runs case `index` of `seed`, which depends on nothing but these and the subject's answers.
pub(crate) fn run_case(runner: &mut Runner, seed: u64, index: u64) -> Step {
    let heap = heap_shape(&mut Dice::new(!seed, index / CASES_PER_SHAPE), runner.rig.contract());
    let mut dice = Dice::new(seed, index);
    let longest =
        dice.weighted(&[(8000, 24), (8000, 200), (3000, 1000), (300, 8000), (3, 150_000)]);
    let length = dice.between(longest / 8, longest);
    runner.improvise(heap, |runner| Driver::new(runner, &mut dice).run(length))
}

/// Runs operations and keeps track of the blocks that they leave.
pub(crate) struct Driver<'a> {
    runner: &'a mut Runner,
    dice: &'a mut Dice,
    style: Style,
    /// Oldest first, but for those moved by a free in the middle.
    live: Vec<BlockId>,
    next_block: BlockId,
    ops_left: usize,
    bytes_left: usize,
    growths_left: usize,
    last_freed: std::ops::Range<usize>,
}

impl<'a> Driver<'a> {
    /// Goes on from whatever the runner has run so far.
    pub fn new(runner: &'a mut Runner, dice: &'a mut Dice) -> Self {
        Self {
            style: Style::new(dice, runner.rig.contract(), runner.rig.total()),
            live: runner.shadow.iter().map(|(block, _)| block).collect(),
            next_block: 0,
            ops_left: usize::MAX,
            bytes_left: BYTES_PER_CASE.max(2 * runner.rig.total()),
            growths_left: GROWTHS_PER_CASE,
            last_freed: 0..0,
            runner,
            dice,
        }
    }

    /// Numbers new blocks after those of `script`.
    pub fn after(mut self, script: &Script) -> Self {
        self.next_block = script.unused_block();
        self
    }

    /// Runs about `length` operations.
    pub fn run(&mut self, length: usize) -> Step {
        self.ops_left = length;
        while self.may_go_on() {
            self.ops_left -= 1;
            match self.dice.weighted(&self.style.moves) {
                Move::Free if !self.live.is_empty() => self.free_some(),
                Move::Realloc if !self.live.is_empty() => self.realloc_some(),
                Move::Zeroed => self.alloc_zeroed(),
                Move::At => self.alloc_at(),
                Move::Extend if self.growths_left > 0 => self.extend(),
                Move::Region if self.growths_left > 0 => self.add_region(),
                Move::Phase => self.phase(),
                _ => self.alloc_some().map(drop),
            }?;
        }
        Ok(())
    }

    fn may_go_on(&self) -> bool {
        self.ops_left > 0 && self.bytes_left > 0
    }

    fn act(&mut self, op: Op) -> Step<bool> {
        let effect = self.runner.act(op)?;
        let unsupported = match effect {
            Effect::Skipped(Skip::NoZeroed) => Some(Move::Zeroed),
            Effect::Skipped(Skip::NoAllocateAt) => Some(Move::At),
            Effect::Skipped(Skip::NoRealloc) => Some(Move::Realloc),
            Effect::Skipped(Skip::NoExtend) => Some(Move::Extend),
            Effect::Skipped(Skip::NoAddRegion) => Some(Move::Region),
            _ => None,
        };
        if let Some(unsupported) = unsupported {
            self.style.give_up(unsupported);
        }
        if effect == Effect::Done && self.runner.rig.contract().addressable {
            self.bytes_left = self.bytes_left.saturating_sub(op.size().unwrap_or(0));
        }
        Ok(effect == Effect::Done)
    }

    fn allocate(&mut self, request: impl FnOnce(BlockId) -> Op) -> Step<bool> {
        let block = self.next_block;
        self.next_block += 1;
        let granted = self.act(request(block))?;
        self.live.extend(granted.then_some(block));
        Ok(granted)
    }

    fn alloc(&mut self, size: usize, align: Align) -> Step<bool> {
        self.allocate(|block| Op::alloc(block, size, align))
    }

    fn alloc_some(&mut self) -> Step<bool> {
        let (size, align) = self.request();
        let granted = self.alloc(size, align)?;
        if !granted && self.live.is_empty() {
            self.style.ask_for_less();
        }
        Ok(granted)
    }

    fn alloc_zeroed(&mut self) -> Step {
        let (size, align) = self.request();
        self.allocate(|block| Op::Alloc { block, size, align, zeroed: true }).map(drop)
    }

    fn alloc_at(&mut self) -> Step {
        let (size, align, at) = self.placed_request();
        self.allocate(|block| Op::AllocAt { block, size, align, zeroed: false, at }).map(drop)
    }

    /// Frees the block at `index` of the live list.
    fn free(&mut self, index: usize) -> Step {
        let block = self.live.swap_remove(index);
        self.free_block(block)
    }

    fn free_block(&mut self, block: BlockId) -> Step {
        self.last_freed = self.runner.shadow.get(block).map_or(0..0, |live| live.extent.clone());
        self.act(Op::Free { block }).map(drop)
    }

    fn free_some(&mut self) -> Step {
        let recent = self.live.len() - self.dice.scaled(self.live.len());
        let index = if self.dice.one_in(3) { recent } else { self.dice.below(self.live.len()) };
        self.free(index)
    }

    fn realloc_some(&mut self) -> Step {
        let block = self.dice.pick(&self.live);
        let size = self.new_size(block);
        self.act(Op::Realloc { block, size }).map(drop)
    }

    fn extend(&mut self) -> Step {
        self.growths_left -= 1;
        let (contract, total) = (*self.runner.rig.contract(), self.runner.rig.total());
        let by = match self.dice.below(8) {
            0 => total.min(1 << 20),
            1..4 => self.dice.scaled(total.clamp(1024, 1 << 20) * self.style.unit.min(16)),
            _ => self.dice.few() * self.style.unit - usize::from(self.dice.one_in(8)),
        };
        self.act(Op::Extend { by: by.next_multiple_of(contract.heap_multiple) }).map(drop)
    }

    fn add_region(&mut self) -> Step {
        self.growths_left -= 1;
        let contract = *self.runner.rig.contract();
        let shape = heap_shape(self.dice, &contract);
        let size = shape.size.min(self.runner.rig.total().clamp(4096, 1 << 20) * self.style.unit);
        let side = if self.dice.one_in(3) { Side::Below } else { Side::Above };
        self.act(Op::Region(contract.nearest(Shape { size, ..shape }), side)).map(drop)
    }
}
