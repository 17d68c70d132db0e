//! The pass that lowers sizes, alignments and offsets.
//!
//! A bug usually lives in a difference, such as a request 8 bytes under a hole. So numbers are
//! lowered in groups and by the same amount, the heap's size among them.

use super::shrinker::{Progressed, Shrinker};
use crate::model::{Align, MAX_HEAP, Op, Script};

/// Up to this many of the largest numbers, every combination is tried.
const COMBINED: usize = 7;

/// A number in a script; the indexes are those of operations.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Number {
    HeapSize,
    HeapOffset,
    Size(usize),
    Align(usize),
    Offset(usize),
}

impl Number {
    pub fn is_size(self) -> bool {
        matches!(self, Self::HeapSize | Self::Size(_))
    }

    /// Zero if the operation has no such number, or no alignment.
    pub fn get(self, script: &Script) -> usize {
        let op = |index: usize| script.ops.get(index).copied();
        match self {
            Self::HeapSize => Some(script.heap.size),
            Self::HeapOffset => Some(script.heap.offset),
            Self::Size(index) => op(index).and_then(Op::size),
            Self::Align(index) => op(index)
                .and_then(|mut op| op.align_mut().map(|align| align.bytes()))
                .filter(|&bytes| bytes > 1),
            Self::Offset(index) => op(index).and_then(|mut op| op.offset_mut().copied()),
        }
        .unwrap_or(0)
    }

    pub fn set(self, script: &mut Script, value: usize) -> Option<()> {
        match self {
            Self::HeapSize => script.heap.size = Some(value).filter(|&size| size <= MAX_HEAP)?,
            Self::HeapOffset => script.heap.offset = value,
            // A block of no size is a corner of its own, and has no place in a report's map.
            Self::Size(index) if value == 0 && script.ops.get(index)?.is_alloc() => return None,
            Self::Size(index) => *script.ops.get_mut(index)?.size_mut()? = value,
            Self::Align(index) => *script.ops.get_mut(index)?.align_mut()? = Align::new(value)?,
            Self::Offset(index) => *script.ops.get_mut(index)?.offset_mut()? = value,
        }
        Some(())
    }
}

/// The numbers that could be lower, largest first.
pub(super) fn numbers(script: &Script) -> Vec<Number> {
    let of_ops = (0..script.ops.len())
        .flat_map(|index| [Number::Size(index), Number::Align(index), Number::Offset(index)]);
    let mut all: Vec<Number> =
        [Number::HeapSize, Number::HeapOffset].into_iter().chain(of_ops).collect();
    all.retain(|number| number.get(script) > 0);
    all.sort_by_key(|number| std::cmp::Reverse(number.get(script)));
    all
}

impl Shrinker<'_> {
    fn attempt_numbers(
        &mut self,
        group: &[Number],
        change: impl Fn(usize) -> Option<usize>,
    ) -> Progressed {
        self.attempt_edit(|script| {
            for number in group {
                let changed = change(number.get(script))?;
                number.set(script, changed)?;
            }
            Some(())
        })
    }

    /// Takes as much as it can off every number of `group`, a power of two at a time.
    fn lower(&mut self, group: &[Number]) -> Progressed {
        let least =
            |script: &Script| group.iter().map(|number| number.get(script)).min().unwrap_or(0);
        let mut progressed = false;
        // The likely answers go first, as each success may have to wait out a hang.
        for floor in [0, 1, 8, 16] {
            let amount = least(&self.best).saturating_sub(floor);
            if self.attempt_numbers(group, |value| value.checked_sub(amount))? {
                progressed = true;
                break;
            }
        }
        let mut amount = least(&self.best).checked_ilog2().map_or(0, |log2| 1 << log2);
        while amount > 0 {
            progressed |= self.attempt_numbers(group, |value| value.checked_sub(amount))?;
            amount /= 2;
        }
        Ok(progressed)
    }

    /// A few trials that do much, and make a long script's blocks alike and so easier to drop.
    pub(super) fn lower_all(&mut self) -> Progressed {
        let all = numbers(&self.best);
        let requests: Vec<Number> =
            all.iter().copied().filter(|number| matches!(number, Number::Size(_))).collect();
        let mut progressed = self.attempt_numbers(&requests, |_| Some(1))?;
        for group in [&all, &requests] {
            while self.attempt_numbers(group, |value| Some(value.div_ceil(2)))? {
                progressed = true;
            }
        }
        Ok(progressed)
    }

    pub(super) fn lower_in_groups(&mut self) -> Progressed {
        let best = self.best.clone();
        let all = numbers(&best);
        let mut progressed = false;
        for equals in all.chunk_by(|one, other| one.get(&best) == other.get(&best)) {
            progressed |= self.lower(equals)?;
        }
        for number in numbers(&self.best) {
            progressed |= self.lower(&[number])?;
        }
        Ok(progressed || self.lower_largest_together(&all)?)
    }

    /// Tries each choice of a few of the largest numbers, and then ever more of them.
    fn lower_largest_together(&mut self, all: &[Number]) -> Progressed {
        let largest = &all[..all.len().min(COMBINED)];
        for members in (1..1usize << largest.len()).rev().filter(|members| members.count_ones() > 1)
        {
            let group: Vec<Number> = (0..largest.len())
                .filter(|bit| members >> bit & 1 == 1)
                .map(|bit| largest[bit])
                .collect();
            if self.lower(&group)? {
                return Ok(true);
            }
        }
        for count in COMBINED + 1..=all.len().min(64) {
            if self.lower(&all[..count])? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
