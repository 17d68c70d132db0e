//! The numbers of a case that a compared value may depend on.

use heapfuzz_allocators::Contract;

use super::corpus::LONGEST_CASE;
use crate::format::MAX_FUZZED_REGION;
use crate::model::{Align, BlockId, Limits, Op, Script, Shape};

/// What a block may take besides its bytes.
const OVERHEAD: usize = 64;

/// Each index is that of an operation.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Knob {
    Size(usize),
    Align(usize),
    AlignLog2(usize),
    /// How many more blocks of `size` are live from `before` on. Below 0, others are freed.
    Live {
        before: usize,
        size: usize,
    },
    /// How many more blocks are allocated and freed at once.
    Calls {
        before: usize,
        size: usize,
    },
    /// How many more free blocks lie between live ones.
    Holes {
        before: usize,
        size: usize,
    },
    Heap,
}

/// The most that its blocks could take at one time.
fn peak(script: &Script) -> usize {
    let (mut sizes, mut now, mut most) = (vec![0; script.unused_block() as usize], 0usize, 0);
    for mut op in script.ops.iter().copied() {
        let Some(block) = op.block() else { continue };
        let align = op.align_mut().map_or(0, |align| align.bytes());
        let size =
            op.bytes().map_or(0, |bytes| bytes.saturating_add(align).saturating_add(OVERHEAD));
        // No heap of ours could grant more.
        let size = if size > MAX_FUZZED_REGION / 2 { 0 } else { size };
        now = now
            .saturating_sub(std::mem::replace(&mut sizes[block as usize], size))
            .saturating_add(size);
        most = most.max(now);
    }
    most
}

/// Enlarges the heap for its requests. It takes few sizes, because each new shape costs a witness.
pub(super) fn make_room(script: &mut Script, contract: &Contract) {
    let size = peak(script).saturating_mul(2).min(MAX_FUZZED_REGION).next_power_of_two();
    if script.heap.size < size {
        script.heap = contract.nearest(Shape { size, offset: 0 });
    }
}

/// The blocks that are live before an operation, oldest first.
fn live_before(script: &Script, index: usize) -> Vec<BlockId> {
    let mut is_live = vec![false; script.unused_block() as usize];
    for op in &script.ops[..index] {
        op.block().into_iter().for_each(|block| is_live[block as usize] = op.size().is_some());
    }
    (0..).zip(is_live).filter_map(|(block, is_live)| is_live.then_some(block)).collect()
}

impl Knob {
    pub fn value(self, script: &Script) -> i128 {
        let align =
            |index: usize| { script.ops[index] }.align_mut().map_or(Align::ONE, |align| *align);
        match self {
            Self::Size(index) => script.ops[index].bytes().unwrap_or(0) as i128,
            Self::Align(index) => align(index).bytes() as i128,
            Self::AlignLog2(index) => align(index).log2().into(),
            Self::Live { .. } | Self::Calls { .. } | Self::Holes { .. } => 0,
            Self::Heap => script.heap.size as i128,
        }
    }

    /// `base` with this number near `value`, what it has become, and where operation `watched` is now.
    pub fn set(
        self,
        base: &Script,
        value: i128,
        watched: usize,
        contract: &Contract,
    ) -> Option<(Script, i128, usize)> {
        let is_count = matches!(self, Self::Live { .. } | Self::Calls { .. } | Self::Holes { .. });
        if is_count && value > LONGEST_CASE as i128 / 2 {
            return None;
        }
        let (mut script, number) = (base.clone(), usize::try_from(value).ok());
        let (first, count) = (base.unused_block(), number.unwrap_or(0) as BlockId);
        let (alloc, free) =
            (|block, size| Op::alloc(block, size, Align::ONE), |block| Op::Free { block });
        let (before, inserted): (usize, Vec<Op>) = match self {
            Self::Size(index) => {
                if let Op::Calloc { count, .. } = &mut script.ops[index] {
                    *count = 1;
                }
                *script.ops[index].size_mut()? =
                    number.filter(|&size| size <= contract.max_size)?;
                (0, Vec::new())
            }
            Self::Align(index) | Self::AlignLog2(index) => {
                let bytes = match self {
                    Self::Align(_) => 1 << number?.checked_add(number? / 3)?.checked_ilog2()?,
                    _ => 1usize.checked_shl(number?.try_into().ok()?)?,
                };
                let (op, align) = (&mut script.ops[index], Align::new(bytes)?);
                contract.layout(1, align).ok()?;
                *op = match *op {
                    Op::Resize { block, size, zeroed, .. } => {
                        Op::Resize { block, size, align, zeroed }
                    }
                    other => Op::alloc(other.block()?, other.bytes()?, align),
                };
                (0, Vec::new())
            }
            Self::Live { before, .. } if value < 0 => {
                let mut others = live_before(base, before);
                others.retain(|&block| Some(block) != base.ops[watched].block());
                (
                    before,
                    others
                        .get(..usize::try_from(-value).ok()?)?
                        .iter()
                        .copied()
                        .map(free)
                        .collect(),
                )
            }
            Self::Live { before, size } => {
                (before, (first..first + count).map(|block| alloc(block, size)).collect())
            }
            Self::Calls { before, size } => {
                let pair = |block| [alloc(block, size), free(block)];
                (before, number.map(|_| (first..first + count).flat_map(pair).collect())?)
            }
            Self::Holes { before, size } => {
                let blocks = number.map(|_| first..first + 2 * count)?;
                let frees = blocks.clone().step_by(2).map(free);
                (before, blocks.map(|block| alloc(block, size)).chain(frees).collect())
            }
            Self::Heap => {
                let size = number.filter(|&size| size <= MAX_FUZZED_REGION)?;
                script.heap = contract.nearest(Shape { size, ..script.heap });
                (0, Vec::new())
            }
        };
        let added = inserted.len();
        script.ops.splice(before..before, inserted);
        if self != Self::Heap {
            make_room(&mut script, contract);
        }
        let value = if is_count { value } else { self.value(&script) };
        // An operation on a block that is now freed earlier drops out.
        let watched = script.with_ops(script.ops.iter().copied().take(watched + added)).ops.len();
        let script = script.with_ops(script.ops.iter().copied());
        (script.ops.len() <= LONGEST_CASE).then(|| (script.drained(contract), value, watched))
    }
}
