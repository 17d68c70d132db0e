//! What differs from case to case: the heap's shape, the mix of operations, the sizes.

use heapfuzz_allocators::Contract;

use super::rng::Rng;
use crate::model::{Limits, Shape};
use crate::subject::Subject;

pub(super) const MOST_MOVES: usize = 32;
/// Up to this many bytes over the smallest heap, an allocator may just have room or just not.
const BARELY_ENOUGH: usize = 40;

/// A move's weight in a case: `always`, and in one case in `one_in` up to `most` more. Leaving whole
/// kinds of operation out of a case lets the others go deep.
#[derive(Clone, Copy)]
pub(super) struct Odds {
    pub always: usize,
    pub one_in: usize,
    pub most: usize,
}

impl Odds {
    pub const fn sometimes(one_in: usize, most: usize) -> Self {
        Self { always: 0, one_in, most }
    }
}

/// Where a request's size comes from.
#[derive(Clone, Copy)]
pub(super) enum Aim {
    Anything,
    Favourite,
    ClassEdge,
    Gap,
    Extreme,
}

pub(super) struct Style {
    /// The weight and index of each move.
    pub moves: [(usize, usize); MOST_MOVES],
    pub aims: [(usize, Aim); 5],
    /// The usual request is at most this large.
    pub scale: usize,
    /// Usual requests are multiples of this.
    pub grain: usize,
    pub favourites: [usize; 3],
    /// The largest usual alignment's exponent.
    pub max_align_log2: usize,
    /// One request in this many has an alignment.
    pub aligns_one_in: usize,
    /// The bytes in a frame, for an allocator that deals in frames.
    pub unit: usize,
}

fn unit(contract: &Contract) -> usize {
    if contract.addressable { 1 } else { contract.heap_multiple }
}

pub(super) fn heap_shape(rng: &mut Rng, subject: &Subject) -> Shape {
    let contract = subject.contract();
    // The size is a quota.
    if subject.memory().store().is_some() {
        let most = rng.weighted(&[(2, 256 << 10), (6, 4 << 20), (1, 64 << 20)]);
        return contract.nearest(Shape {
            size: rng.between(most / 16, most).next_multiple_of(4096),
            offset: 0,
        });
    }
    // Addresses that are never touched cost nothing, so those heaps may pass 32 bits.
    let vast = if contract.addressable { 0 } else { 10 };
    let (least, most) = rng.weighted(&[
        (30, (0, 48)),
        (120, (32, 256)),
        (170, (256, 4 << 10)),
        (130, (4 << 10, 64 << 10)),
        (24, (64 << 10, 1 << 20)),
        (3, (1 << 20, 16 << 20)),
        (vast, if usize::BITS < 64 { (1 << 24, 1 << 27) } else { (1 << 31, usize::MAX >> 30) }),
        // Size classes and tags of a few bits end at sizes that only 32-bit heaps care about.
        (if usize::BITS < 64 { 4 } else { 0 }, (16 << 20, 128 << 20)),
    ]);
    let mut size = least + rng.scaled(most - least) - 1;
    if least < 1 << 24 && unit(contract) > 1 {
        size = (size / 16).max(1).saturating_mul(unit(contract));
    }
    size = match rng.below(8) {
        0 | 1 => size.next_power_of_two(),
        2 => rng.near(size.next_power_of_two()),
        3 | 4 => size,
        _ => size.next_multiple_of(8),
    };
    if size < contract.min_heap && !rng.one_in(8) {
        size += contract.min_heap;
    }
    let offset = match rng.below(12) {
        0 | 1 => rng.between(1, 16),
        2 => rng.scaled(4096),
        3 => contract.heap_align.clamp(8, 1 << 17) * rng.between(1, 9),
        _ => 0,
    };
    // Whether a heap has room for its first node depends on its size and its padding together.
    if size.saturating_sub(contract.min_heap) < BARELY_ENOUGH && rng.one_in(2) {
        let size = contract.min_heap + rng.below(BARELY_ENOUGH);
        return contract.nearest(Shape { size, offset: rng.between(1, 15) });
    }
    contract.nearest(Shape { size, offset })
}

impl Style {
    pub fn new(rng: &mut Rng, odds: &[Odds], contract: &Contract, heap: usize) -> Self {
        let mut maybe = |one_in: usize, most: usize| match most > 0 && rng.one_in(one_in) {
            true => rng.between(1, most),
            false => 0,
        };
        let weight = |index: usize| {
            odds.get(index).map_or(0, |odds| odds.always + maybe(odds.one_in, odds.most))
        };
        let mut weights = (0..MOST_MOVES).map(weight);
        let moves = std::array::from_fn(|index| (weights.next().unwrap_or(0), index));
        let aims = [
            (maybe(1, 24), Aim::Anything),
            (maybe(2, 40), Aim::Favourite),
            (maybe(2, 12), Aim::ClassEdge),
            (maybe(1, 20), Aim::Gap),
            (maybe(12, 6), Aim::Extreme),
        ];
        let unit = unit(contract);
        let scale = match rng.below(4) {
            0 => heap / rng.scaled(16),
            1 => rng.scaled(heap),
            _ => (heap / 3).min(rng.pick(&[32, 64, 128, 256, 1024]) * unit.min(256)),
        };
        let scale = scale.max(8).min(contract.max_size);
        Self {
            moves,
            aims,
            scale,
            grain: rng.pick(&[1, 1, 8, 8, 16, unit]),
            favourites: [(); 3].map(|()| rng.between(1, scale)),
            max_align_log2: rng.pick(&[0, 0, 3, 4, 6, 6, 8, 12, heap.max(1).ilog2() as usize + 1]),
            aligns_one_in: rng.pick(&[1, 2, 8]),
            unit,
        }
    }

    /// For a subject that refuses the usual sizes even when empty, as a slab does.
    pub fn ask_for_less(&mut self) {
        self.scale = (self.scale / 2).max(8);
        self.favourites = self.favourites.map(|size| size.div_ceil(2));
    }
}
