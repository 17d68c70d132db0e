//! Moves that end in a refusal just beyond what a heap can grant, where its promises are judged.

use super::generator::Generator;
use super::moves::generate;
use super::rng::Rng;
use super::style::heap_shape;
use crate::exec::Step;
use crate::model::{Align, BlockId, Op, Promises};
use crate::oracle::{Checked, Runner};

/// The most blocks in a usual fill, and in a rare one.
const USUAL_FILL: usize = 200;
const LONG_FILL: usize = 4096;

fn unused_block(run: &Checked) -> BlockId {
    run.heap.blocks().len() as BlockId
}

/// Runs a case in which these moves take turns with the usual ones.
pub(crate) fn run_aimed_case(runner: &mut Runner, seed: u64, index: u64) -> Step {
    let mut rng = Rng::new(seed.rotate_left(32) ^ 1, index);
    let heap = heap_shape(&mut rng, runner.checked.heap.subject());
    runner.run_unprobed(heap, |run| {
        for turn in 0..rng.between(1, 4) {
            if turn > 0 || rng.one_in(2) {
                let first_block = unused_block(run);
                let length = rng.scaled(128);
                generate(run, &mut rng, first_block, length)?;
            }
            let mut generator = Generator::new(run, &mut rng, &[]);
            generator.next_block = unused_block(generator.run);
            for _ in 0..3 {
                generator.aim_at_promises()?;
            }
        }
        Ok(())
    })
}

impl Generator<'_> {
    pub(super) fn aim_at_promises(&mut self) -> Step {
        if !self.run.heap.contract().promises_grants() {
            self.was_unsupported = true;
            return Ok(());
        }
        let first_block = self.next_block;
        match self.rng.below(3) {
            _ if self.run.model.shadow.grants == 0 => self.use_new_heap(),
            0 => self.ask_for_largest(),
            _ => self.free_from_full_heap(),
        }?;
        self.ops_left = self.ops_left.saturating_sub((self.next_block - first_block) as usize);
        // A subject that lacks one of these operations has the others.
        self.was_unsupported = false;
        Ok(())
    }

    fn promised(&self, size: usize) -> usize {
        self.allowed(size.min(self.run.heap.contract().promised_size).max(1), Align::ONE)
    }

    /// A size of which about `most` blocks or fewer fill the heap, often just over a class.
    fn filling_size(&mut self, most: usize) -> usize {
        let (contract, total) = (self.run.heap.contract(), self.run.heap.total());
        let bytes = contract.capacity(total, 1).max(total / 8);
        let size = bytes / self.rng.scaled(most);
        let size = match self.rng.below(4) {
            0 => self.rng.near(size.next_power_of_two() / 2),
            1 => size.next_power_of_two() / 2 + 1,
            _ => size,
        };
        self.promised(size)
    }

    /// Takes up to `most` blocks, and says how many were granted.
    fn take(&mut self, size: usize, most: usize) -> Step<usize> {
        let mut taken = 0;
        while taken < most && self.bytes_left > 0 && self.alloc(size, Align::ONE)? {
            taken += 1;
        }
        Ok(taken)
    }

    fn promised_align(&mut self) -> Align {
        let contract = self.run.heap.contract();
        let most = contract.promised_align.min(contract.max_align).min(1 << 20);
        Align::from_log2(self.rng.between(0, most.ilog2() as usize) as u8)
    }

    /// Fills it with one size, or takes a few blocks and then asks for something else.
    fn use_new_heap(&mut self) -> Step {
        let most = if self.rng.one_in(32) { LONG_FILL } else { USUAL_FILL };
        let size = self.filling_size(most);
        let other = self.filling_size(most);
        if self.rng.one_in(2) {
            return self.take(size, 2 * most).map(drop);
        }
        let few = self.rng.scaled(8) - 1;
        self.take(size, few)?;
        match (self.rng.below(4), self.live.first()) {
            (0, Some(&block)) => self.act(Op::Realloc { block, size: other }).map(drop),
            (1, _) => self
                .allocate(|block| Op::Alloc { block, size: other, align: Align::ONE, zeroed: true })
                .map(drop),
            (2, _) => self.take(other, 2 * most).map(drop),
            _ => {
                let align = self.promised_align();
                self.alloc(other, align).map(drop)
            }
        }
    }

    fn largest_gap(&self) -> usize {
        let (regions, shadow) = (self.run.heap.regions(), &self.run.model.shadow);
        let gaps = regions.iter().flat_map(|region| shadow.gaps(region.clone()));
        self.promised(gaps.map(|gap| gap.len()).max().unwrap_or(0))
    }

    /// Asks for less and less, from the largest gap down, until a request is granted.
    fn ask_for_largest(&mut self) -> Step {
        let align = if self.rng.one_in(4) { self.promised_align() } else { Align::ONE };
        let mut size = self.largest_gap();
        let mut step = 8;
        while size > 0 && !self.alloc(size, align)? {
            size = size.saturating_sub(step);
            step = (2 * step).min(size / 6).max(8);
        }
        if size > 0 && self.rng.one_in(2) {
            self.free(self.live.len() - 1)?;
        }
        Ok(())
    }

    /// In a full heap, nothing but the freed blocks can serve the next request.
    fn free_from_full_heap(&mut self) -> Step {
        let mut size = self.largest_gap().div_ceil(self.rng.scaled(16));
        let mut left = USUAL_FILL;
        while size > 0 && left > 0 {
            left -= self.take(size, left)?;
            size /= 2;
        }
        let most = if self.rng.one_in(4) { self.live.len() / 2 } else { 4 };
        let mut sizes = Vec::new();
        for _ in 0..self.rng.scaled(most.max(1)).min(self.live.len()) {
            self.free_some()?;
            if let Some((size, _)) = self.last_request {
                sizes.push(size.max(1));
            }
        }
        let Some(&largest) = sizes.iter().max() else { return Ok(()) };
        let size = if self.rng.one_in(2) { self.rng.pick(&sizes) } else { largest };
        match self.rng.below(4) {
            0 => self.ask_for_largest(),
            1 => {
                let part = self.rng.scaled(size);
                self.take(part, 8)?;
                self.ask_for_largest()
            }
            _ => self.take(size, 1).map(drop),
        }
    }
}
