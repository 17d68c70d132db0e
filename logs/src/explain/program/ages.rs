//! Tells a leak by the ages of its blocks, counted in allocations.
//!
//! A call site that frees most of its blocks shows how long they are meant to live. Blocks that are
//! far older than that are overdue, and if they keep coming, they are a leak. This finds a rare
//! leak beside a restless working set, and one that starts late.

use std::ops::Range;

/// No block counts as overdue before it is this old.
const YOUNGEST_LOG2: usize = 4;
/// Of the blocks that reach the age, at least this many stay for each that is freed.
const KEPT_PER_FREED: usize = 8;
const PARTS: usize = 16;
const MIN_PARTS: usize = 5;
/// The last quarter of the stretch must add this fraction of the blocks.
const LATE_DIVISOR: usize = 10;
/// A leak that starts late must be this rare among the allocations, or it may be a burst.
const LATE_RARITY: u64 = 8;

#[derive(Clone, Default)]
pub(super) struct Ages {
    /// Freed blocks, by the logarithm of their age.
    freed: [usize; 32],
    /// For each block that is never freed, the allocations before it and its size.
    survivors: Vec<(u32, u32)>,
}

impl Ages {
    pub fn note_freed(&mut self, age: u64) {
        self.freed[(age as u32).checked_ilog2().unwrap_or(0) as usize] += 1;
    }

    pub fn note_survivor(&mut self, ordinal: u64, size: usize) {
        self.survivors.push((ordinal as u32, size.try_into().unwrap_or(u32::MAX)));
    }

    /// If at least `least` blocks are overdue and keep coming: the allocations whose survivors they
    /// are, and their bytes. The run has so many `allocations`.
    pub fn overdue(&self, allocations: u64, least: u64) -> Option<(Range<u64>, u128)> {
        let (age, old) = (YOUNGEST_LOG2..self.freed.len()).find_map(|log2| {
            let is_old = |&(born, _): &(u32, u32)| u64::from(born) + (1 << log2) <= allocations;
            let old = &self.survivors[..self.survivors.partition_point(is_old)];
            let freed: usize = self.freed[log2..].iter().sum();
            (freed * KEPT_PER_FREED <= old.len()).then_some((1_u64 << log2, old))
        })?;
        let born = u64::from(old.first()?.0)..allocations - age + 1;
        let length = born.end - born.start;
        let mut parts = [0; PARTS];
        for &(ordinal, _) in old {
            parts[((u64::from(ordinal) - born.start) * PARTS as u64 / length) as usize] += 1;
        }
        let count = old.len() as u64;
        let is_leak = count >= least
            && length >= 4 * age
            && parts.iter().filter(|&&blocks| blocks > 0).count() >= MIN_PARTS
            && parts.iter().all(|blocks| 2 * blocks <= old.len())
            && parts[PARTS - PARTS / 4..].iter().sum::<usize>() * LATE_DIVISOR >= old.len()
            && (2 * length >= allocations || count * LATE_RARITY <= length);
        is_leak.then(|| (born, old.iter().map(|&(_, size)| u128::from(size)).sum()))
    }
}
