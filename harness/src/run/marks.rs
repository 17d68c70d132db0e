//! A set of positions whose operations cost the same however many it holds.

use std::io;

use crate::arena::prefetch;
use crate::sys::Words;

const MAX_LEVELS: usize = 7;

/// A bitmap under a tree of summaries: a bit of one level is set if that word of the level below
/// is not zero.
pub(super) struct Marks {
    words: Words,
    /// Where each level starts in `words`.
    starts: [usize; MAX_LEVELS],
    levels: usize,
    capacity: usize,
}

impl Marks {
    pub fn new() -> io::Result<Self> {
        let mut marks =
            Self { words: Words::new(1)?, starts: [0; MAX_LEVELS], levels: 0, capacity: 0 };
        marks.set_capacity(1)?;
        Ok(marks)
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Makes an empty set fit for positions below `capacity`, with no more levels than that takes.
    pub fn set_capacity(&mut self, capacity: usize) -> io::Result<()> {
        let capacity = capacity.next_power_of_two().max(1 << 12);
        let (mut starts, mut levels, mut used) = ([0; MAX_LEVELS], 0, 0);
        while (capacity - 1) >> (6 * levels) > 0 {
            starts[levels] = used;
            levels += 1;
            used += (capacity >> (6 * levels)).max(1);
        }
        // Mapping anew also returns the pages that a vast heap has touched.
        if used > self.words.len() || (self.words.len() > 1 << 23 && capacity != self.capacity) {
            self.words = Words::new(used)?;
        }
        (self.starts, self.levels, self.capacity) = (starts, levels, capacity);
        Ok(())
    }

    #[inline(always)]
    pub fn insert(&mut self, positions: [usize; 2]) {
        let [mut first, mut second] = positions;
        for &start in &self.starts[..self.levels] {
            self.words[start + first / 64] |= 1 << (first % 64);
            self.words[start + second / 64] |= 1 << (second % 64);
            (first, second) = (first / 64, second / 64);
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, positions: [usize; 2]) {
        // No branch on the data: whether a word empties is not predictable.
        let mut climbers = positions.map(|position| (position, true));
        for &start in &self.starts[..self.levels] {
            for (position, clears) in &mut climbers {
                let word = &mut self.words[start + *position / 64];
                *word &= !(u64::from(*clears) << (*position % 64));
                (*position, *clears) = (*position / 64, *word == 0);
            }
        }
    }

    pub fn prefetch(&self, position: usize) {
        prefetch(self.words.as_ptr().wrapping_add(position / 64));
    }

    /// The first position at or after `from`.
    #[inline(always)]
    pub fn next(&self, from: usize) -> Option<usize> {
        if from >= self.capacity {
            return None;
        }
        let (mut level, mut position, mut mask) = (0, from, u64::MAX);
        let mut bits;
        loop {
            bits = self.words[self.starts[level] + position / 64] & mask << (position % 64);
            (level, position, mask) = (level + 1, position / 64, u64::MAX << 1);
            if bits != 0 {
                break;
            } else if level == self.levels {
                return None;
            }
        }
        position = position * 64 + bits.trailing_zeros() as usize;
        for &start in self.starts[..level - 1].iter().rev() {
            position = position * 64 + self.words[start + position].trailing_zeros() as usize;
        }
        Some(position)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::Marks;
    use crate::generate::Dice;

    #[test]
    fn agrees_with_a_sorted_set_at_every_depth() {
        let (mut dice, mut marks) = (Dice::new(1, 0), Marks::new().unwrap());
        for capacity in [1 << 12, 1 << 13, 1 << 18, 1 << 19, 1 << 31, 1 << 12] {
            marks.set_capacity(capacity).unwrap();
            let (mut model, mut pairs) = (BTreeSet::new(), Vec::new());
            for _ in 0..2000 {
                let first = dice.scaled(capacity - 2);
                let pair = [first, first + dice.scaled(capacity - 1 - first).max(1)];
                if dice.one_in(2) && !pairs.is_empty() {
                    let pair: [usize; 2] = pairs.swap_remove(dice.below(pairs.len()));
                    marks.remove(pair);
                    model.retain(|position| !pair.contains(position));
                } else if pair.iter().all(|position| !model.contains(position)) {
                    marks.insert(pair);
                    model.extend(pair);
                    pairs.push(pair);
                }
                let from = dice.scaled(capacity);
                assert_eq!(marks.next(from), model.range(from..).next().copied());
            }
            pairs.into_iter().for_each(|pair| marks.remove(pair));
            assert_eq!(marks.next(0), None);
        }
    }
}
