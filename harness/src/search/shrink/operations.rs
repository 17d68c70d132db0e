//! Passes that remove operations or make them plainer.

use super::numbers::{Number, numbers};
use super::shrinker::{Progressed, Shrinker};
use super::simplify;
use crate::error::Error;
use crate::model::{Align, Op, Promises};

/// Compensating tries every pair of an operation and a number, so it waits for a short script.
const COMPENSATED_OPS: usize = 24;
const REQUESTS_TO_FAIL: usize = 4;
/// A larger request takes up no room, as no heap grants it.
const MOST_COMPENSATED: usize = 1 << if usize::BITS < 64 { 28 } else { 40 };

impl Shrinker<'_> {
    /// Finds a short prefix that fails. A leak shows only at the end, but happens early.
    pub(super) fn cut_tail(&mut self) -> Result<(), Error> {
        let mut length = 0;
        while length < self.best.ops.len() {
            self.attempt_edit(|script| {
                script.ops.truncate(length);
                Some(())
            })?;
            length += length / 2 + 1;
        }
        Ok(())
    }

    /// Many operations may only have used up the quota. One block and a `fail` then do as well.
    pub(super) fn fail_on_purpose(&mut self) -> Result<(), Error> {
        if self.memory.store().is_none() {
            return Ok(());
        }
        let ops = self.best.ops.clone();
        let requests = (0..ops.len()).rev().filter(|&index| ops[index].size().is_some());
        for index in requests.take(REQUESTS_TO_FAIL) {
            for calls in [1, 4] {
                let own = |op: &&Op| op.block() == ops[index].block();
                let (before, after) = ops.split_at(index);
                let kept = before.iter().filter(own).copied().chain([Op::Fail { calls }]);
                let candidate = self.best.with_ops(kept.chain(after.iter().filter(own).copied()));
                if candidate.ops.len() < ops.len() && self.attempt(candidate)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Drops stretches of operations, halving their length. A block's later operations go with it.
    pub(super) fn drop_stretches(&mut self) -> Progressed {
        let mut length = self.best.ops.len().next_power_of_two();
        let mut progressed = false;
        while length > 0 {
            let mut end = self.best.ops.len();
            while end > 0 && !self.is_spent() {
                let start = end.saturating_sub(length);
                progressed |= self.attempt_edit(|script| {
                    script.ops.drain(start..end);
                    Some(())
                })?;
                end = start.min(self.best.ops.len());
            }
            length /= 2;
        }
        Ok(progressed)
    }

    /// A heap of a fixed size has to stay full, so blocks that only take up room are joined into one.
    pub(super) fn join_stretches(&mut self) -> Progressed {
        let contract = self.contract;
        let mut progressed = false;
        let is_fixed = contract.min_heap == contract.max_heap;
        let mut length = if is_fixed { self.best.ops.len() } else { 0 };
        while length > 1 && !self.is_spent() {
            for start in (0..self.best.ops.len()).step_by(length / 2).rev() {
                progressed |= self.attempt_edit(|script| {
                    let stretch = script.ops.get(start..start + length)?;
                    let cost = stretch.iter().try_fold(0usize, |sum, op| match *op {
                        Op::Alloc { size, .. } => sum.checked_add(contract.cost(size, Align::ONE)),
                        _ => None,
                    })?;
                    let size = cost.checked_sub(contract.block_overhead)?;
                    let joined = Op::alloc(stretch[0].block()?, size, Align::ONE);
                    script.ops.splice(start..start + length, [joined]);
                    Some(())
                })?;
            }
            length = length.div_ceil(2);
        }
        Ok(progressed)
    }

    /// All at once saves a long script most of its trials.
    pub(super) fn simplify_all(&mut self) -> Progressed {
        self.attempt_edit(|script| {
            for index in 0..script.ops.len() {
                for simplify in simplify::LOCAL {
                    simplify(script, index);
                }
            }
            Some(())
        })
    }

    pub(super) fn simplify_each(&mut self) -> Progressed {
        let mut progressed = false;
        for simplify in simplify::LOCAL.into_iter().chain(simplify::WIDER) {
            for index in (0..self.best.ops.len()).rev() {
                progressed |= index < self.best.ops.len()
                    && self.attempt_edit(|script| simplify(script, index))?;
            }
        }
        Ok(progressed)
    }

    /// Drops an operation and gives every request the size of one of them. A few large blocks often
    /// reach the place that many small ones did.
    pub(super) fn drop_and_level(&mut self) -> Progressed {
        if self.best.ops.len() > COMPENSATED_OPS {
            return Ok(false);
        }
        let mut sizes: Vec<usize> =
            self.best.ops.iter().filter(|op| op.is_alloc()).filter_map(|op| op.size()).collect();
        sizes.sort_unstable();
        sizes.dedup();
        for size in sizes {
            for index in (0..self.best.ops.len()).rev() {
                let dropped = self.attempt_edit(|script| {
                    script.ops.remove(index);
                    let requests = script.ops.iter_mut().filter(|op| op.is_alloc());
                    for own in requests.filter_map(Op::size_mut) {
                        *own = size;
                    }
                    Some(())
                })?;
                if dropped {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The changes to another number that may make up for a block of `size`, with its header.
    fn compensations(&self, size: usize) -> Vec<isize> {
        let mut amounts = vec![size, size.next_multiple_of(self.contract.heap_multiple)];
        amounts.extend([0, 8, 16, 24, 32].map(|header| size.next_multiple_of(8) + header));
        amounts.sort_unstable();
        amounts.dedup();
        amounts.into_iter().flat_map(|amount| [-(amount as isize), amount as isize]).collect()
    }

    fn drop_with_change(&mut self, index: usize, number: Number, change: isize) -> Progressed {
        self.attempt_edit(|script| {
            number.set(script, number.get(script).checked_add_signed(change)?)?;
            script.ops.remove(index);
            Some(())
        })
    }

    /// Drops an operation that only takes up room, and makes up for it in the heap or another size.
    pub(super) fn drop_and_compensate(&mut self) -> Progressed {
        if self.best.ops.len() > COMPENSATED_OPS {
            return Ok(false);
        }
        for index in (0..self.best.ops.len()).rev() {
            let Some(size @ ..MOST_COMPENSATED) = self.best.ops[index].size() else { continue };
            let mut others = numbers(&self.best);
            others.retain(|&number| number.is_size() && number != Number::Size(index));
            for number in others {
                for change in self.compensations(size) {
                    if self.drop_with_change(index, number, change)? {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }
}
