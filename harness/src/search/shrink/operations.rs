//! Passes that remove operations or make them plainer.

use super::numbers::{Number, numbers};
use super::shrinker::{Progressed, Shrinker};
use crate::error::Error;
use crate::model::{Align, Op, Promises, Script, Shape, Side};

/// Compensating tries every pair of an operation and a number, so it waits for a short script.
const COMPENSATED_OPS: usize = 24;
const REQUESTS_TO_FAIL: usize = 4;

/// Makes the operation at an index plainer, if it is of the right form.
type Simplify = fn(&mut Script, usize) -> Option<()>;

/// The first three change nothing but that operation.
const SIMPLIFICATIONS: [Simplify; 11] = [
    |script, index| {
        let size = Some(&mut script.ops[index]).filter(|op| op.is_alloc())?.size_mut()?;
        *size = (*size).max(1);
        Some(())
    },
    |script, index| {
        let op = &mut script.ops[index];
        let (block, mut size) = (op.block()?, op.size()?);
        if let Op::Calloc { count, .. } = *op {
            size = size.checked_mul(count)?;
        }
        *op = match *op {
            Op::Resize { align, zeroed: true, .. } => {
                Op::Resize { block, size, align, zeroed: false }
            }
            Op::Resize { .. } | Op::Realloc { .. } | Op::Trim { .. } => Op::Realloc { block, size },
            _ => Op::alloc(block, size, op.align_mut().map_or(Align::ONE, |align| *align)),
        };
        Some(())
    },
    |script, index| script.ops[index].align_mut().map(|align| *align = Align::ONE),
    |script, index| {
        let Op::Fail { calls } = &mut script.ops[index] else { return None };
        *calls = calls.div_ceil(2);
        Some(())
    },
    // The plainest product that overflows, on either word size.
    |script, index| {
        let Op::Calloc { count, size, .. } = &mut script.ops[index] else { return None };
        (*count > 2 && count.checked_mul(*size).is_none())
            .then(|| (*count, *size) = (2, usize::MAX / 2 + 1 + count.wrapping_mul(*size) / 2))
    },
    // The block has its later size from the start.
    |script, index| {
        let Op::Realloc { block, size } = script.ops.remove(index) else { return None };
        let born = script.ops[..index].iter_mut().rfind(|op| op.block() == Some(block))?;
        born.size_mut().map(|first| *first = size)
    },
    |script, index| {
        let Op::Realloc { block, size } = script.ops[index] else { return None };
        script.ops[index] = Op::alloc(block, size, Align::ONE);
        Some(())
    },
    // The heap has the extension from the start.
    |script, index| {
        let Op::Extend { by } = script.ops.remove(index) else { return None };
        match script.ops[..index].iter_mut().rfind(|op| op.grows_heap()) {
            Some(earlier) => *earlier.size_mut()? += by,
            None => script.heap.size += by,
        }
        Some(())
    },
    |script, index| {
        let Op::Region(shape, _) = script.ops[index] else { return None };
        script.ops[index] = Op::Region(shape, Side::Above);
        Some(())
    },
    |script, index| {
        let Op::Touching { size, side } = script.ops[index] else { return None };
        script.ops[index] = Op::Region(Shape { size, offset: 0 }, side);
        Some(())
    },
    // The added region is the only one.
    |script, index| {
        let Op::Region(shape, _) = script.ops.remove(index) else { return None };
        script.heap = shape;
        Some(())
    },
];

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
        let (mut length, mut progressed) = (self.best.ops.len().next_power_of_two(), false);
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
        let (contract, mut progressed) = (self.contract, false);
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
                for simplify in &SIMPLIFICATIONS[..3] {
                    simplify(script, index);
                }
            }
            Some(())
        })
    }

    pub(super) fn simplify_each(&mut self) -> Progressed {
        let mut progressed = false;
        for simplify in SIMPLIFICATIONS {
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

    /// Drops an operation that only takes up room, and makes up for it in the heap or another size.
    pub(super) fn drop_and_compensate(&mut self) -> Progressed {
        if self.best.ops.len() > COMPENSATED_OPS {
            return Ok(false);
        }
        for index in (0..self.best.ops.len()).rev() {
            let Some(size) = self.best.ops[index]
                .size()
                .filter(|&size| size < 1 << (usize::BITS * 5 / 8 + 8).min(40))
            else {
                continue;
            };
            let mut amounts = vec![size, size.next_multiple_of(self.contract.heap_multiple)];
            amounts.extend([0, 8, 16, 24, 32].map(|header| size.next_multiple_of(8) + header));
            amounts.sort_unstable();
            amounts.dedup();
            for number in numbers(&self.best).into_iter().filter(|number| number.is_size()) {
                for (&amount, sign) in amounts.iter().flat_map(|amount| [(amount, -1), (amount, 1)])
                {
                    let dropped = self.attempt_edit(|script| {
                        number.set(
                            script,
                            number.get(script).checked_add_signed(sign * amount as isize)?,
                        )?;
                        script.ops.remove(index);
                        (number != Number::Size(index)).then_some(())
                    })?;
                    if dropped {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }
}
