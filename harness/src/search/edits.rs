//! Changes to a list of operations that need no knowledge of the heap.

use std::ops::Range;

use super::rng::Rng;
use crate::model::{Align, BlockId, Op};

/// The largest power of two that is a valid size.
const LARGEST_LOG2: usize = usize::BITS as usize - 2;

pub(super) fn stretch(rng: &mut Rng, len: usize) -> Range<usize> {
    let start = rng.below(len);
    start..len.min(start + rng.scaled(len - start))
}

/// `op` with its block's number raised by `shift`, so that it can join another script.
pub(super) fn renumbered(mut op: Op, shift: BlockId) -> Op {
    if let Some(block) = op.block_mut() {
        *block += shift;
    }
    op
}

/// Cuts each extension and added region down to `most` bytes.
pub(super) fn limit_growth(ops: &mut [Op], most: usize) {
    for op in ops {
        if op.grows_heap()
            && let Some(size) = op.size_mut()
        {
            *size = most.min(*size);
        }
    }
}

/// Up to four random changes. The result may need [`Script::with_ops`](crate::model::Script::with_ops).
pub(super) fn edit_a_few(rng: &mut Rng, ops: &mut Vec<Op>) {
    for _ in 0..rng.scaled(4) {
        edit(rng, ops);
    }
}

fn edit(rng: &mut Rng, ops: &mut Vec<Op>) {
    if ops.is_empty() {
        return;
    }
    let index = rng.below(ops.len());
    let other = rng.pick(ops);
    match rng.below(10) {
        0 | 1 => drop(ops.drain(stretch(rng, ops.len()))),
        2 => {
            let copy = ops[stretch(rng, ops.len())].to_vec();
            ops.splice(index..index, copy);
        }
        3 => {
            let moved = ops.remove(index);
            ops.insert(rng.between(0, ops.len()), moved);
        }
        4 => ops.insert(index, other.block().map_or(other, |block| Op::Free { block })),
        5 => {
            let most = rng.pick(&[4, 7, 13, LARGEST_LOG2]);
            let align = Align::from_log2(rng.between(0, most) as u8);
            if let Some(old) = ops[index..].iter_mut().find_map(Op::align_mut) {
                *old = align;
            }
        }
        _ => {
            let Some(size) = ops[index..].iter_mut().find_map(Op::size_mut) else { return };
            *size = other_size(rng, *size, other.size().unwrap_or(*size));
        }
    }
}

fn other_size(rng: &mut Rng, size: usize, other: usize) -> usize {
    match rng.below(7) {
        0 => rng.near(other),
        1 => rng.near(size.min(1 << LARGEST_LOG2).next_power_of_two()),
        2 => rng.scaled(size.saturating_mul(4).min(1 << LARGEST_LOG2)),
        3 => size.saturating_add(rng.few()),
        4 => {
            // Where an integer type ends, a size may wrap or be cut short.
            let end = 1 << rng.pick(&[8, 16, 31, 32, 63, 63]).min(usize::BITS - 1);
            if rng.one_in(2) { end - rng.few() } else { size.saturating_add(end) }
        }
        _ => size.saturating_sub(rng.few()),
    }
}

/// libFuzzer's own mutation: of the first bytes of a buffer, up to a length. It gives the new length.
pub type MutateBytes = fn(&mut [u8], usize, usize) -> usize;

/// Sets some size to a value that the subject may have compared with. libFuzzer keeps those to
/// itself, but now and then its mutation writes one over a number, which changes several bytes.
pub(super) fn try_compared_size(rng: &mut Rng, ops: &mut [Op], most: usize, mutate: MutateBytes) {
    const TRIES: usize = 32;
    let index = rng.below(ops.len());
    let Some(size) = ops[index..].iter_mut().find_map(Op::size_mut) else { return };
    let old = (*size as u64).to_le_bytes();
    for _ in 0..TRIES {
        let mut new = old;
        let length = mutate(&mut new, old.len(), old.len());
        let fresh_bytes = new.iter().filter(|byte| !old.contains(byte)).count();
        let value = u64::from_le_bytes(new);
        if length == old.len() && fresh_bytes > 1 && value <= most as u64 {
            *size = value as usize;
            return;
        }
    }
    *size = rng.near(*size);
}

/// About `length` operations that repeat one request, and may then free blocks at a stride. Counters
/// stop rewarding a loop at 128 rounds, so coverage alone does not lead to full tables or long lists.
pub(super) fn repeated(rng: &mut Rng, size: usize, first: BlockId, length: usize) -> Vec<Op> {
    let stride = rng.pick(&[1, 2, 2, 3, length.max(1)]);
    let blocks = first..first + (length * stride / (stride + 1)) as BlockId;
    let mut ops: Vec<Op> = blocks.clone().map(|block| Op::alloc(block, size, Align::ONE)).collect();
    let allocations = ops.len();
    ops.extend(blocks.step_by(stride).map(|block| Op::Free { block }));
    if rng.one_in(2) {
        ops[allocations..].reverse();
    }
    ops
}
