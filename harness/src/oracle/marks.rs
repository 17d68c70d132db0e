//! A set of positions whose operations cost the same however many it holds.

use std::hint::select_unpredictable;
use std::io;

use crate::memory::prefetch;
use crate::sys::Words;

/// These are handled without a branch, as no processor can guess whether a word is empty. The
/// levels above change rarely.
const LOW_LEVELS: usize = 3;
const MAX_LEVELS: usize = 8;

/// A bitmap under a tree of summaries: a bit of one level is set if that word of the level below
/// is not zero.
pub(super) struct Marks {
    words: Words,
    /// Where each level starts in `words`. The first starts at 0.
    starts: [usize; MAX_LEVELS],
    levels: usize,
    capacity: usize,
}

/// The bit that stands for `position` in its word of `level`.
#[inline(always)]
fn bit(position: usize, level: usize) -> u64 {
    1 << ((position >> (6 * level)) % 64)
}

impl Marks {
    pub fn new() -> io::Result<Self> {
        let mut marks =
            Self { words: Words::new(1)?, starts: [0; MAX_LEVELS], levels: 0, capacity: 0 };
        marks.set_capacity(1)?;
        Ok(marks)
    }

    /// This even position is always in the set, so that every search finds something.
    pub fn sentinel(&self) -> usize {
        self.capacity - 2
    }

    /// Makes an empty set fit for positions below `limit`, with no more levels than that takes.
    pub fn set_capacity(&mut self, limit: usize) -> io::Result<()> {
        let capacity = (limit + 2).next_power_of_two().max(1 << (6 * LOW_LEVELS));
        if capacity == self.capacity {
            return Ok(());
        }
        let (mut starts, mut levels, mut used) = ([0; MAX_LEVELS], 0, 0);
        while (capacity as u64 - 1) >> (6 * levels) > 0 {
            starts[levels] = used;
            levels += 1;
            used += (capacity as u64 >> (6 * levels)).max(1) as usize;
        }
        // Mapping anew also returns the pages that a vast heap has touched.
        if used > self.words.len() || self.words.len() > 1 << 23 {
            self.words = Words::new(used)?;
        } else {
            self.remove([self.sentinel(); 2]);
        }
        self.starts = starts;
        self.levels = levels;
        self.capacity = capacity;
        self.insert([self.sentinel(); 2]);
        Ok(())
    }

    /// Where the word that holds or sums up `position` is at each low level.
    #[inline(always)]
    fn path(&self, position: usize) -> [usize; LOW_LEVELS] {
        [position >> 6, self.starts[1] + (position >> 12), self.starts[2] + (position >> 18)]
    }

    /// Adds two positions, which are usually close.
    #[inline(always)]
    pub fn insert(&mut self, [first, second]: [usize; 2]) {
        self.words[second >> 6] |= bit(second, 0);
        if first >> 12 == second >> 12 {
            return self.insert_with(first, bit(second, 1));
        }
        self.insert_with(first, 0);
        self.insert_with(second, 0);
    }

    /// `also` are more bits for the position's word of the second level.
    #[inline(always)]
    fn insert_with(&mut self, position: usize, also: u64) {
        let ([low, middle, high], words) = (self.path(position), &mut *self.words);
        words[low] |= bit(position, 0);
        words[middle] |= bit(position, 1) | also;
        let was_empty = words[high] == 0;
        words[high] |= bit(position, 2);
        if was_empty {
            self.update_summaries(position);
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, [first, second]: [usize; 2]) {
        if first >> 12 == second >> 12 {
            let word = &mut self.words[second >> 6];
            *word &= !bit(second, 0);
            let emptied = select_unpredictable(*word == 0, bit(second, 1), 0);
            return self.remove_with(first, emptied);
        }
        self.remove_with(first, 0);
        self.remove_with(second, 0);
    }

    #[inline(always)]
    fn remove_with(&mut self, position: usize, also: u64) {
        let ([low, middle, high], words) = (self.path(position), &mut *self.words);
        words[low] &= !bit(position, 0);
        words[middle] &= !(select_unpredictable(words[low] == 0, bit(position, 1), 0) | also);
        words[high] &= !select_unpredictable(words[middle] == 0, bit(position, 2), 0);
        if words[high] == 0 {
            self.update_summaries(position);
        }
    }

    #[cold]
    fn update_summaries(&mut self, position: usize) {
        for level in LOW_LEVELS..self.levels {
            let below = position >> (6 * level);
            let is_set = u64::from(self.words[self.starts[level - 1] + below] != 0);
            let word = &mut self.words[self.starts[level] + below / 64];
            *word = *word & !(1 << (below % 64)) | is_set << (below % 64);
        }
    }

    pub fn prefetch(&self, position: usize) {
        prefetch(self.words.as_ptr().wrapping_add(position / 64));
    }

    /// The first position at or after `from`, which is not past the sentinel.
    #[inline(always)]
    pub fn next(&self, from: usize) -> usize {
        let (words, [low, middle, high]) = (&*self.words, self.path(from));
        let low = words[low] & u64::MAX << (from % 64);
        let middle = words[middle] & !1 << ((from >> 6) % 64);
        let high = words[high] & !1 << ((from >> 12) % 64);
        if low | middle | high == 0 {
            return self.next_far(from);
        }
        // Each level goes by its own bits if it has any, and else by the word that the one above
        // points to.
        let first = |word: usize, bits: u64| word * 64 + bits.trailing_zeros() as usize % 64;
        let word = select_unpredictable(middle != 0, from >> 12, first(from >> 18, high));
        let bits = select_unpredictable(middle != 0, middle, words[self.starts[1] + word]);
        let word = select_unpredictable(low != 0, from >> 6, first(word, bits));
        first(word, select_unpredictable(low != 0, low, words[word]))
    }

    #[inline(never)]
    fn next_far(&self, from: usize) -> usize {
        let later = |level: usize| {
            let position = from >> (6 * level);
            let bits = self.words[self.starts[level] + position / 64] & !1 << (position % 64);
            (bits != 0).then(|| (level, position / 64 * 64 + bits.trailing_zeros() as usize))
        };
        let (level, position) =
            (LOW_LEVELS..self.levels).find_map(later).expect("the sentinel is later");
        let descend = |position: usize, start: &usize| {
            position * 64 + self.words[start + position].trailing_zeros() as usize
        };
        self.starts[..level].iter().rev().fold(position, descend)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng};

    use super::Marks;

    /// From 1 to `most`, with every order of magnitude equally likely.
    fn scaled(rng: &mut impl RngExt, most: usize) -> usize {
        let low = 1 << rng.random_range(0..=most.ilog2());
        rng.random_range(low..=most.min(2 * low - 1))
    }

    #[test]
    fn agrees_with_a_sorted_set_at_every_depth() {
        let (mut rng, mut marks) =
            (rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1), Marks::new().unwrap());
        for capacity in [1 << 12, 1 << 13, 1 << 18, 1 << 19, 1 << 30, 1 << 12] {
            marks.set_capacity(capacity).unwrap();
            let (mut model, mut pairs) = (BTreeSet::new(), Vec::new());
            for _ in 0..2000 {
                let first = scaled(&mut rng, capacity - 2);
                let pair = [first, first + scaled(&mut rng, capacity - 1 - first).max(1)];
                if rng.random() && !pairs.is_empty() {
                    let pair: [usize; 2] = pairs.swap_remove(rng.random_range(0..pairs.len()));
                    marks.remove(pair);
                    model.retain(|position| !pair.contains(position));
                } else if pair.iter().all(|position| !model.contains(position)) {
                    marks.insert(pair);
                    model.extend(pair);
                    pairs.push(pair);
                }
                let from = scaled(&mut rng, capacity);
                assert_eq!(
                    marks.next(from),
                    model.range(from..).next().map_or(marks.sentinel(), |&next| next)
                );
            }
            for pair in pairs {
                marks.remove(pair);
            }
            assert_eq!(marks.next(0), marks.sentinel());
        }
    }
}
