//! A case, as a run of random moves. A new kind of operation gets a line in [`MOVES`].

use super::generator::Generator;
use super::rng::Rng;
use super::style::{MOST_MOVES, Odds, heap_shape};
use crate::exec::Step;
use crate::model::{BlockId, Limits, Op, Shape, Side};
use crate::oracle::{Checked, Runner};

/// This many cases in a row share a heap shape, and so its witness.
pub(crate) const CASES_PER_SHAPE: u64 = 8;

/// The first cases keep to the first moves, so that a plain bug is found by a plain trace.
const PLAIN_CASES: u64 = 32;
const PLAIN_MOVES: usize = 8;

/// Applies some operations, or gives `None` if it cannot now.
type Move = fn(&mut Generator<'_>) -> Option<Step>;

const MOVES: &[(Odds, Move)] = &[
    (Odds { always: 40, one_in: 0, most: 0 }, |_| None),
    (Odds { always: 12, one_in: 1, most: 36 }, |g| (!g.live.is_empty()).then(|| g.free_some())),
    (Odds::sometimes(2, 30), |g| (!g.live.is_empty()).then(|| g.realloc_some())),
    (Odds::sometimes(3, 12), |g| Some(g.alloc_zeroed())),
    (Odds::sometimes(3, 30), |g| {
        g.run.heap.target().memory().takes_regions().then(|| g.alloc_at())
    }),
    (Odds::sometimes(5, 10), |g| (g.growths_left > 0).then(|| g.extend())),
    (Odds::sometimes(8, 5), |g| (g.growths_left > 0).then(|| g.add_region())),
    (Odds::sometimes(2, 6), |g| Some(g.phase())),
    (Odds::sometimes(3, 20), |g| (!g.live.is_empty()).then(|| g.resize_some())),
    (Odds::sometimes(6, 3), |g| Some(g.reset())),
    (Odds::sometimes(3, 12), |g| {
        g.last_request.map(|(size, align)| g.alloc(size, align).map(drop))
    }),
    (Odds::sometimes(2, 12), |g| g.is_malloc().then(|| g.call_of_c())),
    (Odds::sometimes(3, 6), |g| g.has_store().then(|| g.fail())),
    (Odds::sometimes(3, 8), |g| g.has_store().then(|| g.scope())),
    (Odds::sometimes(2, 30), |g| g.has_store().then(|| g.adjoin())),
    (Odds::sometimes(2, 12), |g| g.run.heap.target().contract().threads.then(|| g.change_thread())),
    (Odds::sometimes(3, 3), |g| g.run.heap.target().contract().threads.then(|| g.race())),
    (Odds::sometimes(3, 12), |g| Some(g.aim_at_promises())),
];

/// Runs case `index` of `seed`, which depends on nothing but these and the subject's answers.
pub(crate) fn run_case(runner: &mut Runner, seed: u64, index: u64) -> Step {
    let heap =
        heap_shape(&mut Rng::new(!seed, index / CASES_PER_SHAPE), runner.checked.heap.subject());
    let mut rng = Rng::new(seed, index);
    let longest = rng.weighted(&[(8000, 24), (8000, 200), (3000, 1000), (300, 8000), (3, 150_000)]);
    // A fresh process costs as much as a few hundred operations, and a turn of a thread as dozens.
    let subject = runner.checked.heap.subject();
    let is_costly = subject.memory().isolation().cost_of_a_run() > 0 || subject.contract().threads;
    let longest = if is_costly { longest.min(8000) } else { longest };
    let length = rng.between(longest / 8, longest);
    let moves = if index < PLAIN_CASES { &MOVES[..PLAIN_MOVES] } else { MOVES };
    runner.run_generated(heap, |run| generate_with(moves, run, &mut rng, 0, length))
}

/// Applies about `length` operations after those that have run, with new blocks from `first_block`.
pub(super) fn generate(
    run: &mut Checked,
    rng: &mut Rng,
    first_block: BlockId,
    length: usize,
) -> Step {
    generate_with(MOVES, run, rng, first_block, length)
}

fn generate_with(
    moves: &[(Odds, Move)],
    run: &mut Checked,
    rng: &mut Rng,
    first_block: BlockId,
    length: usize,
) -> Step {
    let odds: [Odds; MOST_MOVES] =
        std::array::from_fn(|index| moves.get(index).map_or(Odds::sometimes(0, 0), |all| all.0));
    let mut generator = Generator::new(run, rng, &odds);
    generator.next_block = first_block;
    generator.ops_left = length;
    while generator.may_go_on() {
        generator.ops_left -= 1;
        let index = generator.rng.weighted(&generator.style.moves);
        moves[index].1(&mut generator).unwrap_or_else(|| generator.alloc_some().map(drop))?;
        if std::mem::take(&mut generator.was_unsupported) {
            generator.style.moves[index].0 = 0;
        }
    }
    Ok(())
}

impl Generator<'_> {
    fn alloc_zeroed(&mut self) -> Step {
        let (size, align) = self.request();
        self.allocate(|block| Op::Alloc { block, size, align, zeroed: true }).map(drop)
    }

    fn alloc_at(&mut self) -> Step {
        let (size, align, at) = self.placed_request();
        self.allocate(|block| Op::AllocAt { block, size, align, zeroed: false, at }).map(drop)
    }

    fn realloc_some(&mut self) -> Step {
        let block = self.rng.pick(&self.live);
        let size = self.new_size(block);
        if !self.run.heap.target().has_trim {
            return self.act(Op::Realloc { block, size }).map(drop);
        }
        let old_size = self.run.heap.block(block).map_or(1, |old| old.size.max(1));
        let op = match self.rng.below(4) {
            0 | 1 => Op::Realloc { block, size },
            2 if size <= old_size => Op::Trim { block, size },
            _ => Op::Trim { block, size: self.rng.between(1, old_size) },
        };
        self.act(op)?;
        // It need not have a realloc as well.
        self.was_unsupported = false;
        Ok(())
    }

    fn resize_some(&mut self) -> Step {
        let (block, align) = (self.rng.pick(&self.live), self.align());
        let size = self.new_size(block);
        let (size, zeroed) = (
            self.allowed(size.min(isize::MAX as usize + 1 - align.bytes()), align),
            self.rng.one_in(3),
        );
        self.act(Op::Resize { block, size, align, zeroed }).map(drop)
    }

    fn reset(&mut self) -> Step {
        self.live.clear();
        self.act(Op::Reset).map(drop)
    }

    fn extend(&mut self) -> Step {
        self.growths_left -= 1;
        let (contract, total) = (*self.run.heap.contract(), self.run.heap.scale());
        let by = match self.rng.below(8) {
            0 => total.min(1 << 20),
            1..4 => self.rng.scaled(total.clamp(1024, 1 << 20) * self.style.unit.min(16)),
            _ => self.rng.few() * self.style.unit - usize::from(self.rng.one_in(8)),
        };
        self.act(Op::Extend { by: by.next_multiple_of(contract.heap_multiple) }).map(drop)
    }

    fn add_region(&mut self) -> Step {
        self.growths_left -= 1;
        let contract = *self.run.heap.contract();
        let shape = heap_shape(self.rng, self.run.heap.subject());
        let most = self.run.heap.scale().clamp(4096, 1 << 20).saturating_mul(self.style.unit);
        let size = shape.size.min(most);
        let side = if self.rng.one_in(3) { Side::Below } else { Side::Above };
        if contract.touching_regions && self.rng.one_in(3) {
            // Twins are what a buddy system merges.
            let (first, _) = self.run.heap.history();
            let size = if self.rng.one_in(2) { first.size.min(most) } else { size };
            let size = contract.nearest(Shape { size, offset: 0 }).size;
            return self.act(Op::Touching { size, side }).map(drop);
        }
        self.act(Op::Region(contract.nearest(Shape { size, ..shape }), side)).map(drop)
    }
}
