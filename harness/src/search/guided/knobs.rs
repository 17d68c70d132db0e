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
    let mut sizes = vec![0; script.unused_block() as usize];
    let mut now: usize = 0;
    let mut most = 0;
    for mut op in script.ops.iter().copied() {
        let Some(block) = op.block() else { continue };
        let align = op.align_mut().map_or(0, |align| align.bytes());
        let size =
            op.bytes().map_or(0, |bytes| bytes.saturating_add(align).saturating_add(OVERHEAD));
        // No heap of ours could grant more.
        let size = if size > MAX_FUZZED_REGION / 2 { 0 } else { size };
        now = now.saturating_sub(sizes[block as usize]).saturating_add(size);
        sizes[block as usize] = size;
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
        if let Some(block) = op.block() {
            is_live[block as usize] = op.size().is_some();
        }
    }
    (0..script.unused_block()).filter(|&block| is_live[block as usize]).collect()
}

fn set_size(op: &mut Op, size: usize) -> Option<()> {
    if let Op::Calloc { count, .. } = op {
        *count = 1;
    }
    *op.size_mut()? = size;
    Some(())
}

fn set_align(op: &mut Op, bytes: usize, contract: &Contract) -> Option<()> {
    let align = Align::new(bytes)?;
    contract.layout(1, align).ok()?;
    *op = match *op {
        Op::Resize { block, size, zeroed, .. } => Op::Resize { block, size, align, zeroed },
        other => Op::alloc(other.block()?, other.bytes()?, align),
    };
    Some(())
}

fn nearest_power_of_two(number: usize) -> Option<usize> {
    Some(1 << number.checked_add(number / 3)?.checked_ilog2()?)
}

/// Frees of the `count` oldest blocks that are live before an operation, but not that of `watched`.
fn frees_of_others(
    script: &Script,
    before: usize,
    watched: usize,
    count: usize,
) -> Option<Vec<Op>> {
    let mut others = live_before(script, before);
    others.retain(|&block| Some(block) != script.ops[watched].block());
    Some(others.get(..count)?.iter().map(|&block| Op::Free { block }).collect())
}

/// A case in which a knob has been set.
pub(super) struct Changed {
    pub script: Script,
    /// What the number has become.
    pub value: i128,
    /// Where the watched operation is now.
    pub watched: usize,
}

impl Knob {
    pub fn value(self, script: &Script) -> i128 {
        let align = |index: usize| script.ops[index].fields().align;
        match self {
            Self::Size(index) => script.ops[index].bytes().unwrap_or(0) as i128,
            Self::Align(index) => align(index).bytes() as i128,
            Self::AlignLog2(index) => align(index).log2().into(),
            Self::Live { .. } | Self::Calls { .. } | Self::Holes { .. } => 0,
            Self::Heap => script.heap.size as i128,
        }
    }

    /// Where it inserts operations, if it is a count.
    fn inserts_before(self) -> Option<usize> {
        match self {
            Self::Live { before, .. } | Self::Calls { before, .. } | Self::Holes { before, .. } => {
                Some(before)
            }
            Self::Size(_) | Self::Align(_) | Self::AlignLog2(_) | Self::Heap => None,
        }
    }

    /// The operations that make a count `value`.
    fn inserted(self, base: &Script, value: i128, watched: usize) -> Option<Vec<Op>> {
        if value > LONGEST_CASE as i128 / 2 {
            return None;
        }
        if let Self::Live { before, .. } = self
            && value < 0
        {
            return frees_of_others(base, before, watched, usize::try_from(-value).ok()?);
        }
        let first = base.unused_block();
        let count = BlockId::try_from(value).ok()?;
        let alloc = |block, size| Op::alloc(block, size, Align::ONE);
        let free = |block| Op::Free { block };
        let blocks = first..first + count;
        Some(match self {
            Self::Live { size, .. } => blocks.map(|block| alloc(block, size)).collect(),
            Self::Calls { size, .. } => {
                blocks.flat_map(|block| [alloc(block, size), free(block)]).collect()
            }
            Self::Holes { size, .. } => {
                let blocks = first..first + 2 * count;
                let frees = blocks.clone().step_by(2).map(free);
                blocks.map(|block| alloc(block, size)).chain(frees).collect()
            }
            Self::Size(_) | Self::Align(_) | Self::AlignLog2(_) | Self::Heap => return None,
        })
    }

    /// Sets a number that stands in the script. `None` if it cannot be near `number`.
    fn overwrite(self, script: &mut Script, number: usize, contract: &Contract) -> Option<()> {
        match self {
            Self::Size(index) if number <= contract.max_size => {
                set_size(&mut script.ops[index], number)
            }
            Self::Align(index) => {
                set_align(&mut script.ops[index], nearest_power_of_two(number)?, contract)
            }
            Self::AlignLog2(index) => {
                let bytes = 1usize.checked_shl(number.try_into().ok()?)?;
                set_align(&mut script.ops[index], bytes, contract)
            }
            Self::Heap if number <= MAX_FUZZED_REGION => {
                script.heap = contract.nearest(Shape { size: number, ..script.heap });
                Some(())
            }
            _ => None,
        }
    }

    /// `base` with this number near `value`. `watched` is the index of an operation to keep track of.
    pub fn set(
        self,
        base: &Script,
        mut value: i128,
        mut watched: usize,
        contract: &Contract,
    ) -> Option<Changed> {
        let mut script = base.clone();
        if let Some(before) = self.inserts_before() {
            let inserted = self.inserted(base, value, watched)?;
            watched += inserted.len();
            script.ops.splice(before..before, inserted);
        } else {
            self.overwrite(&mut script, usize::try_from(value).ok()?, contract)?;
            value = self.value(&script);
        }
        if self != Self::Heap {
            make_room(&mut script, contract);
        }
        // An operation on a block that is now freed earlier drops out.
        let watched = script.with_ops(script.ops.iter().copied().take(watched)).ops.len();
        let script = script.with_ops(script.ops.iter().copied());
        if script.ops.len() > LONGEST_CASE {
            return None;
        }
        Some(Changed { script: script.drained(contract), value, watched })
    }
}
