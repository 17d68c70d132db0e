//! Random choices whose values never change between releases or platforms.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng as _, SeedableRng};

/// Only the generator's raw output is used, as `rand`'s distributions are not value-stable.
pub(crate) struct Rng(Xoshiro256PlusPlus);

impl Rng {
    /// One of many independent streams of `seed`.
    pub fn new(seed: u64, stream: u64) -> Self {
        let mixed = Xoshiro256PlusPlus::seed_from_u64(seed).next_u64();
        Self(Xoshiro256PlusPlus::seed_from_u64(mixed ^ stream))
    }

    /// Uniform below `bound`, or 0 if that is 0.
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.0.next_u64()) * bound as u128) >> 64) as usize
    }

    /// Uniform from `low` to `high`, both included.
    pub fn between(&mut self, low: usize, high: usize) -> usize {
        low + self.below(high.saturating_sub(low) + 1)
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    /// Drops a value one time in `count`. For `None` it draws nothing.
    pub fn drop_one_in<T>(&mut self, count: usize, value: Option<T>) -> Option<T> {
        if value.is_some() && self.one_in(count) { None } else { value }
    }

    /// From 1 to `most`, with every order of magnitude equally likely.
    pub fn scaled(&mut self, most: usize) -> usize {
        let low = 1 << self.between(0, most.max(1).ilog2() as usize);
        self.between(low, most.min(2 * low - 1))
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub fn weighted<T: Copy>(&mut self, choices: &[(usize, T)]) -> T {
        let mut ticket = self.below(choices.iter().map(|&(weight, _)| weight).sum());
        for &(weight, choice) in choices {
            match ticket.checked_sub(weight) {
                Some(rest) => ticket = rest,
                None => return choice,
            }
        }
        // Every weight is 0.
        let (_, first) = choices[0];
        first
    }

    /// A few bytes: the size of a header, a node or a rounding error.
    pub fn few(&mut self) -> usize {
        match self.below(4) {
            0 => self.between(1, 9),
            1 => self.between(1, 64),
            _ => self.pick(&[8, 8, 8, 4, 16, 16, 24, 32]),
        }
    }

    /// `value`, or a few bytes off it, more often under.
    pub fn near(&mut self, value: usize) -> usize {
        match self.below(6) {
            0 | 1 => value,
            2 => value.saturating_add(self.few()),
            _ => value.saturating_sub(self.few()),
        }
    }
}
