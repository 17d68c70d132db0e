//! The pattern that exhausts a heap which leaks back padding, while freeing all that it takes.

use crate::exec::{Effect, Journal, Step};
use crate::model::{Align, BlockId, Op, Script};
use crate::oracle::leaks::largest_below;
use crate::oracle::{Checked, Runner};
use crate::wire::wire;

/// After this many steps that cost nothing, a round skips to the last as many.
const STEPS_TO_TRUST: usize = 8192;
/// A heap with room for more than this many minimum blocks gets no more of a barrier.
const MAX_BARRIER: usize = 1 << 18;
const MAX_OPS: usize = Journal::CAPACITY - 4 * MAX_BARRIER;

/// The parameters of the `break_heap` pattern.
///
/// It makes one large hole with a barrier of small blocks behind it, then allocates and frees a
/// block one `step` smaller than the hole, again and again. Each remainder is too small for a
/// free-list node, and a faulty allocator forgets it. The pattern ends once a round costs nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BreakHeap {
    /// The heap's size in bytes; 64 KiB by default. The nearest that the contract allows is used.
    pub heap: usize,
    /// How much smaller each block is than the last; 8 by default.
    pub step: usize,
    /// The size of the allocator's smallest block; 16 by default.
    pub min_block: usize,
}

wire!(struct BreakHeap { heap, step, min_block });

impl Default for BreakHeap {
    fn default() -> Self {
        Self { heap: 64 << 10, step: 8, min_block: 16 }
    }
}

struct Hole {
    size: usize,
    /// The small blocks that hold all else.
    barrier: Vec<BlockId>,
}

/// What can be had at the start of a round. It is compared by its fields, in this order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Obtainable {
    largest: usize,
    /// This shows a loss outside the hole too.
    barrier_blocks: usize,
}

struct Rounds<'a> {
    run: &'a mut Checked,
    step: usize,
    min_block: usize,
    ops: usize,
    /// The last number is used again once it is free, which keeps the trace's names few.
    next_block: BlockId,
}

impl Rounds<'_> {
    fn take(&mut self, size: usize) -> Step<Option<BlockId>> {
        let block = self.next_block;
        self.ops += 2;
        self.next_block += 1;
        let effect = self.run.apply(Op::alloc(block, size, Align::ONE))?;
        if effect != Effect::Done {
            // Running nothing, this keeps the trace valid when the name is used again.
            self.give_back(block)?;
        }
        Ok((effect == Effect::Done).then_some(block))
    }

    fn give_back(&mut self, block: BlockId) -> Step {
        if block + 1 == self.next_block {
            self.next_block = block;
        }
        self.run.apply(Op::Free { block }).map(drop)
    }

    fn take_and_give_back(&mut self, size: usize) -> Step<bool> {
        let Some(block) = self.take(size)? else { return Ok(false) };
        self.give_back(block)?;
        Ok(true)
    }

    fn largest(&mut self) -> Step<usize> {
        let limit = self.run.heap.scale().min(self.run.heap.contract().max_size);
        largest_below(limit, |size| self.take_and_give_back(size))
    }

    /// Makes a hole a little smaller than `largest`.
    fn make_hole(&mut self, largest: usize) -> Step<Hole> {
        // An allocator with headers needs more than a minimum block's room for a barrier.
        for room in [1, 2, 4, 8].map(|blocks| self.min_block.saturating_mul(blocks)) {
            let hole = largest.saturating_sub(room).max(self.min_block);
            let Some(big) = self.take(hole)? else { continue };
            let mut barrier = Vec::new();
            while barrier.len() < MAX_BARRIER
                && let Some(block) = self.take(self.min_block)?
            {
                barrier.push(block);
            }
            self.give_back(big)?;
            if !barrier.is_empty() {
                return Ok(Hole { size: hole, barrier });
            }
        }
        Ok(Hole { size: largest, barrier: Vec::new() })
    }

    fn step_down(&mut self, hole: usize) -> Step {
        let mut size = hole;
        let mut steps = 0;
        while size >= self.min_block.saturating_add(self.step) && self.ops < MAX_OPS {
            size -= self.step;
            self.take_and_give_back(size)?;
            steps += 1;
            if steps == STEPS_TO_TRUST && self.take_and_give_back(hole)? {
                size = size.min(STEPS_TO_TRUST.saturating_mul(self.step));
            }
        }
        Ok(())
    }
}

impl BreakHeap {
    /// Runs `prefix`, then the pattern on the heap as that leaves it, then the checks.
    pub(crate) fn run_after(&self, runner: &mut Runner, prefix: &Script) -> Step {
        runner.run_generated(prefix.heap, |run| {
            for &op in &prefix.ops {
                run.apply(op)?;
            }
            self.run(run, prefix)
        })
    }

    fn run(&self, run: &mut Checked, prefix: &Script) -> Step {
        let step = self.step.max(1);
        let min_block = self.min_block.max(1);
        let mut rounds = Rounds {
            run,
            step,
            min_block,
            ops: prefix.ops.len(),
            next_block: prefix.unused_block(),
        };
        let mut before: Option<Obtainable> = None;
        while rounds.ops < MAX_OPS {
            let largest = rounds.largest()?;
            if largest <= min_block {
                break;
            }
            let hole = rounds.make_hole(largest)?;
            let now = Obtainable { largest, barrier_blocks: hole.barrier.len() };
            let is_worth_a_round = before.is_none_or(|before| now < before);
            before = Some(now);
            if is_worth_a_round {
                rounds.step_down(hole.size)?;
            }
            for block in hole.barrier.into_iter().rev() {
                rounds.give_back(block)?;
            }
            if !is_worth_a_round {
                break;
            }
        }
        Ok(())
    }
}
