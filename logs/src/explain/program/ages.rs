//! What the ages of an origin's blocks say, counted in allocations.
//!
//! The blocks that are freed show how long they are meant to live. Blocks that are far older are
//! overdue, and if they keep coming, they are a leak. That finds a rare leak beside a restless
//! working set, and one that starts late. If old blocks are freed like young ones, there is none.

use std::ops::Range;

/// Ages are counted in classes, four to each doubling.
const CLASSES: usize = 4 * 31;
/// No block counts as overdue before it is this old.
const YOUNGEST: u64 = 16;
/// Of the blocks that reach the age, at least this many stay for each that is freed.
const KEPT_PER_FREED: u64 = 8;
const PARTS: usize = 16;
const MIN_PARTS: usize = 5;
/// Blocks still come if the last quarter adds this fraction of them, or if the pause since the
/// newest is within so many of their usual pauses.
const LATE_DIVISOR: usize = 10;
const USUAL_PAUSES: u64 = 3;
/// A leak that starts late is told from a burst by being this rare among the allocations, or by
/// going on for so many times as many allocations as there are other live blocks.
const LATE_FACTOR: u64 = 8;
pub(super) const MIN_AGED_BLOCKS: u64 = 4;
/// A few blocks show a leak only if they hold this fraction of the peak.
const LARGE_DIVISOR: u128 = 8;
/// Old blocks are freed like young ones if so many go, at this fraction of the rate or more.
const MIN_OLD_FREED: u64 = 3;
const RATE_DIVISOR: f64 = 4.0;

/// The part of a log that is judged.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub allocations: u64,
    /// Of all origins.
    pub survivors: u64,
    pub peak_bytes: u128,
}

fn class(age: u64) -> usize {
    let shift = age.checked_ilog2().unwrap_or(0).saturating_sub(2);
    (4 * shift as usize + (age >> shift) as usize).min(CLASSES - 1)
}

fn youngest_in(class: usize) -> u64 {
    let shift = (class / 4).saturating_sub(1);
    ((class - 4 * shift) as u64) << shift
}

/// A block that is never freed: the allocations before it, and its size.
type Survivor = (u32, u32);

#[derive(Clone, Default)]
pub(super) struct Ages {
    /// Freed blocks, by the class of their age.
    freed: Vec<u64>,
    survivors: Vec<Survivor>,
}

impl Ages {
    pub fn note_freed(&mut self, age: u64) {
        self.freed.resize(CLASSES, 0);
        self.freed[class(age)] += 1;
    }

    pub fn note_survivor(&mut self, ordinal: u64, size: usize) {
        self.survivors.push((ordinal as u32, size.try_into().unwrap_or(u32::MAX)));
    }

    fn freed_from(&self, class: usize) -> u64 {
        self.freed.iter().skip(class).sum()
    }

    /// Whether blocks that have lived for a third of the run still get freed, as in a working set
    /// that has not reached its size yet.
    pub fn frees_old_blocks(&self, span: Span) -> bool {
        let old_class = class(span.allocations / 3);
        let old_age = youngest_in(old_class);
        let freed =
            self.freed.iter().enumerate().map(|(class, &count)| (youngest_in(class), count));
        let kept = self.survivors.iter().map(|&(born, _)| (span.allocations - u64::from(born), 1));
        let (mut young_time, mut old_time) = (0.0, 0.0);
        for (age, count) in freed.chain(kept) {
            young_time += (age.min(old_age) * count) as f64;
            old_time += (age.saturating_sub(old_age) * count) as f64;
        }
        let old = self.freed_from(old_class);
        let young = self.freed_from(0) - old;
        old >= MIN_OLD_FREED && old as f64 * young_time * RATE_DIVISOR >= young as f64 * old_time
    }

    /// If blocks are overdue and keep coming: the allocations whose survivors they are, and their
    /// bytes. Fewer than `few` must be large.
    pub fn overdue(&self, span: Span, few: usize) -> Option<(Range<u64>, u128)> {
        let (age, old) = (class(YOUNGEST)..CLASSES).find_map(|class| {
            let age = youngest_in(class);
            let is_old = |&(born, _): &Survivor| u64::from(born) + age <= span.allocations;
            let old = &self.survivors[..self.survivors.partition_point(is_old)];
            (self.freed_from(class) * KEPT_PER_FREED <= old.len() as u64).then_some((age, old))
        })?;
        // What was built to last may lie before the longest pause.
        let longest_pause = (1..old.len()).max_by_key(|&next| old[next].0 - old[next - 1].0)?;
        let leaked = [old, &old[longest_pause..]].into_iter().find(|blocks| {
            let is_weighty =
                blocks.len() >= few || bytes(*blocks) * LARGE_DIVISOR >= span.peak_bytes;
            blocks.len() as u64 >= MIN_AGED_BLOCKS && is_weighty && keep_coming(blocks, age, span)
        })?;
        // If the origin frees next to nothing, its young blocks will not be freed either.
        let frees = self.freed_from(0) * KEPT_PER_FREED > leaked.len() as u64;
        let born = u64::from(leaked[0].0)..span.allocations + 1 - if frees { age } else { 0 };
        let pile = self.survivors.iter().filter(|block| born.contains(&block.0.into()));
        Some((born.clone(), bytes(pile)))
    }
}

fn bytes<'a>(blocks: impl IntoIterator<Item = &'a Survivor>) -> u128 {
    blocks.into_iter().map(|&(_, size)| u128::from(size)).sum()
}

/// Whether `blocks`, which are at least of this `age`, are spread from the first of them up to the
/// last moment at which one can be that old.
fn keep_coming(blocks: &[Survivor], age: u64, span: Span) -> bool {
    let (first, last) = (u64::from(blocks[0].0), u64::from(blocks[blocks.len() - 1].0));
    let (count, length) = (blocks.len() as u64, span.allocations + 1 - age - first);
    let mut parts = [0; PARTS];
    for &(born, _) in blocks {
        parts[((u64::from(born) - first) * PARTS as u64 / length) as usize] += 1;
    }
    let is_spread = parts.iter().filter(|&&born| born > 0).count()
        >= MIN_PARTS.min(blocks.len() / 2 + 1)
        && parts.iter().all(|born| 2 * born <= blocks.len());
    let still_come = parts[PARTS - PARTS / 4..].iter().sum::<usize>() * LATE_DIVISOR
        >= blocks.len()
        || (first + length - last) * (count - 1) <= USUAL_PAUSES * (last - first);
    let others = span.survivors.saturating_sub(count) + YOUNGEST;
    let is_no_burst = 2 * length >= span.allocations
        || count * LATE_FACTOR <= length
        || 2 * count <= length && others * LATE_FACTOR <= length;
    is_spread && still_come && is_no_burst && length >= 2 * age
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_age_lies_in_its_class() {
        for age in (0..5000).chain([u32::MAX.into()]) {
            assert!((youngest_in(class(age))..youngest_in(class(age) + 1)).contains(&age), "{age}");
        }
    }
}
