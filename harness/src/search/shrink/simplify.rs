//! Ways to make one operation plainer.

use crate::model::{Align, Op, Script, Shape, Side};

/// Changes the operation at an index. `None` if that is not of the right form.
pub(super) type Simplify = fn(&mut Script, usize) -> Option<()>;

/// These are harmless enough to try on all operations at once.
pub(super) const LOCAL: [Simplify; 3] = [ask_for_a_byte, use_plainest_call, drop_alignment];

pub(super) const WIDER: [Simplify; 8] = [
    halve_failures,
    use_plainest_overflow,
    start_at_later_size,
    allocate_in_place_of_realloc,
    start_extended,
    put_region_above,
    set_region_apart,
    make_region_the_heap,
];

fn ask_for_a_byte(script: &mut Script, index: usize) -> Option<()> {
    let op = &mut script.ops[index];
    if !op.is_alloc() {
        return None;
    }
    let size = op.size_mut()?;
    *size = (*size).max(1);
    Some(())
}

fn use_plainest_call(script: &mut Script, index: usize) -> Option<()> {
    let op = &mut script.ops[index];
    let block = op.block()?;
    let size = op.size()?;
    *op = match *op {
        Op::Calloc { count, .. } => Op::alloc(block, size.checked_mul(count)?, Align::ONE),
        Op::Resize { align, zeroed: true, .. } => Op::Resize { block, size, align, zeroed: false },
        Op::Resize { .. } | Op::Realloc { .. } | Op::Trim { .. } => Op::Realloc { block, size },
        _ => Op::alloc(block, size, op.align_mut().map_or(Align::ONE, |align| *align)),
    };
    Some(())
}

fn drop_alignment(script: &mut Script, index: usize) -> Option<()> {
    *script.ops[index].align_mut()? = Align::ONE;
    Some(())
}

fn halve_failures(script: &mut Script, index: usize) -> Option<()> {
    let Op::Fail { calls } = &mut script.ops[index] else { return None };
    *calls = calls.div_ceil(2);
    Some(())
}

/// A product that overflows becomes one of two elements, on either word size.
fn use_plainest_overflow(script: &mut Script, index: usize) -> Option<()> {
    let Op::Calloc { count, size, .. } = &mut script.ops[index] else { return None };
    let (wrapped, overflows) = count.overflowing_mul(*size);
    if *count <= 2 || !overflows {
        return None;
    }
    *count = 2;
    *size = usize::MAX / 2 + 1 + wrapped / 2;
    Some(())
}

fn start_at_later_size(script: &mut Script, index: usize) -> Option<()> {
    let Op::Realloc { block, size } = script.ops.remove(index) else { return None };
    let earlier = script.ops[..index].iter_mut().rfind(|op| op.block() == Some(block))?;
    *earlier.size_mut()? = size;
    Some(())
}

fn allocate_in_place_of_realloc(script: &mut Script, index: usize) -> Option<()> {
    let Op::Realloc { block, size } = script.ops[index] else { return None };
    script.ops[index] = Op::alloc(block, size, Align::ONE);
    Some(())
}

fn start_extended(script: &mut Script, index: usize) -> Option<()> {
    let Op::Extend { by } = script.ops.remove(index) else { return None };
    match script.ops[..index].iter_mut().rfind(|op| op.grows_heap()) {
        Some(earlier) => *earlier.size_mut()? += by,
        None => script.heap.size += by,
    }
    Some(())
}

fn put_region_above(script: &mut Script, index: usize) -> Option<()> {
    let Op::Region(_, side) = &mut script.ops[index] else { return None };
    *side = Side::Above;
    Some(())
}

fn set_region_apart(script: &mut Script, index: usize) -> Option<()> {
    let Op::Touching { size, side } = script.ops[index] else { return None };
    script.ops[index] = Op::Region(Shape { size, offset: 0 }, side);
    Some(())
}

fn make_region_the_heap(script: &mut Script, index: usize) -> Option<()> {
    let Op::Region(shape, _) = script.ops.remove(index) else { return None };
    script.heap = shape;
    Some(())
}
