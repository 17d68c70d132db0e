//! A `proptest` strategy for traces.

use proptest::prelude::*;
use proptest::sample::Index;

use crate::model::{Align, BlockId, Op, Script, Shape, Side, Trace};

fn sizes() -> impl Strategy<Value = usize> {
    prop_oneof![
        8 => (1..16usize).prop_map(|words| 8 * words),
        4 => 0..300usize,
        2 => (4..17u32, -9..9isize).prop_map(|(log2, off)| (1usize << log2).saturating_add_signed(off)),
    ]
}

fn shapes() -> impl Strategy<Value = Shape> {
    let size = prop_oneof![(0..64usize).prop_map(|words| 8 * words), 0..4096usize, 0..1usize << 17];
    (size, prop_oneof![3 => Just(0), 1 => 0..64usize])
        .prop_map(|(size, offset)| Shape { size, offset })
}

/// Block numbers are filled in later.
fn ops() -> impl Strategy<Value = Op> {
    let aligns = || prop_oneof![3 => Just(0), 1 => 0..13u8].prop_map(Align::from_log2);
    let block = 0;
    prop_oneof![
        20 => (sizes(), aligns(), prop::bool::weighted(0.1))
            .prop_map(move |(size, align, zeroed)| Op::Alloc { block, size, align, zeroed }),
        16 => Just(Op::Free { block }),
        5 => sizes().prop_map(move |size| Op::Realloc { block, size }),
        2 => (sizes(), aligns(), sizes())
            .prop_map(move |(size, align, at)| Op::AllocAt { block, size, align, zeroed: false, at }),
        1 => (sizes(), aligns())
            .prop_map(move |(size, align)| Op::alloc(block, (isize::MAX as usize) - size, align)),
        1 => sizes().prop_map(|by| Op::Extend { by }),
        1 => (shapes(), prop_oneof![Just(Side::Above), Just(Side::Below)])
            .prop_map(|(shape, side)| Op::Region(shape, side)),
    ]
}

/// A `proptest` strategy for valid traces of up to 100 operations, which shrink by losing
/// operations and bytes. Their heaps adapt to the subject's contract.
///
/// ```
/// use heapfuzz::{Harness, Subject};
/// use proptest::prelude::*;
///
/// let subject = Subject::of::<heapfuzz_allocators::HoleList>("hole-list");
/// let harness = std::cell::RefCell::new(Harness::new(&subject));
/// proptest!(|(trace in heapfuzz::traces())| {
///     let outcome = harness.borrow_mut().replay(&trace)?;
///     prop_assert!(outcome.findings().is_empty(), "{}", outcome.findings()[0]);
/// });
/// ```
pub fn traces() -> impl Strategy<Value = Trace> {
    let choices = prop::collection::vec((ops(), any::<Index>()), 0..100);
    (shapes(), choices).prop_map(|(heap, choices)| {
        Trace::from_script(Script { heap, nearest: true, ops: with_blocks(choices) })
    })
}

/// Gives each operation a new block, or the live one that its index chooses. One that finds no live
/// block is left out.
fn with_blocks(choices: Vec<(Op, Index)>) -> Vec<Op> {
    let mut ops = Vec::new();
    let mut live: Vec<BlockId> = Vec::new();
    let mut next_block = 0;
    for (mut op, which) in choices {
        let allocates = op.is_alloc();
        let frees = matches!(op, Op::Free { .. });
        match op.block_mut() {
            Some(block) if allocates => {
                *block = next_block;
                live.push(next_block);
                next_block += 1;
            }
            Some(_) if live.is_empty() => continue,
            Some(block) if frees => *block = live.remove(which.index(live.len())),
            Some(block) => *block = *which.get(&live),
            None => {}
        }
        ops.push(op);
    }
    ops
}
