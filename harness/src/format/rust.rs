//! Operations as the statements of an exported Rust test.
//!
//! Each makes its own call on the allocator, inside one of the few methods of the test's checker
//! `t`. So the checker knows no operations. Blocks go by number: their names are the user's text.

use heapfuzz_allocators::Contract;

use crate::model::{Op, Side, Via};

/// The closure that frees a block.
pub(crate) const FREE: &str =
    "|heap, block, layout| RegionAllocator::deallocate(heap, block, layout)";

/// An allocation or a free, as an entry in the list of one thread in a race.
pub(crate) fn racing_call(op: Op) -> String {
    match op {
        Op::Alloc { block, size, align, zeroed } => {
            let name = if zeroed { "AllocZeroed" } else { "Alloc" };
            format!("{name}({block}, {size}, {})", align.bytes())
        }
        _ => format!("Free({})", op.block().unwrap_or(0)),
    }
}

/// An expression that runs `op`. That of a request is false if the allocator refuses.
pub(crate) fn expression(op: Op, contract: &Contract) -> String {
    let call =
        |method: &str, arguments: &str| format!("RegionAllocator::{method}(heap, {arguments})");
    let optional = |method: &str, arguments: &str| call(method, arguments) + ".unwrap()";
    let in_c = |c_call: String| optional("call_c", &format!("CCall::{c_call}"));
    let fits = |size: usize, align: usize| std::alloc::Layout::from_size_align(size, align).is_ok();
    let refused = |call: String| format!("t.refuse(|heap| {call})");
    match op {
        Op::Alloc { size, align, zeroed, .. } if !fits(size, align.bytes()) => refused(in_c(
            format!("Oversized {{ size: {size}, align: {}, zeroed: {zeroed} }}", align.bytes()),
        )),
        Op::Realloc { block, size } if !fits(size, 1) => {
            let call = in_c(format!("OversizedRealloc {{ block, old, size: {size} }}"));
            format!("t.block({block}).is_some_and(|(block, old)| {})", refused(call))
        }
        Op::Calloc { block, count, size } => {
            let call = in_c(format!("Calloc {{ count: {count}, size: {size} }}"));
            match count.checked_mul(size).filter(|&bytes| fits(bytes, 1)) {
                Some(bytes) => format!("t.alloc_zeroed({block}, {bytes}, 1, |heap, _| {call})"),
                None => refused(call),
            }
        }
        Op::AllocVia { block, size, align, via } => {
            let align = align.bytes();
            let call = in_c(match via {
                Via::Realloc => format!("ReallocNull {{ size: {size} }}"),
                aligned => format!("{aligned:?} {{ size: {size}, align: {align} }}"),
            });
            match fits(size, align) {
                true => format!("t.alloc({block}, {size}, {align}, |heap, _| {call})"),
                false => refused(call),
            }
        }
        Op::FreeNull => "RegionAllocator::call_c(&mut *t.heap, CCall::FreeNull)".into(),
        Op::Resize { block, size, align, zeroed } => {
            let align = align.bytes();
            let new = format!("std::alloc::Layout::from_size_align({size}, {align}).unwrap()");
            let call = optional("resize", &format!("block, layout, {new}, {zeroed}"));
            format!(
                "t.resize({block}, {size}, Some({align}), {zeroed}, |heap, block, layout| {call})"
            )
        }
        Op::Reset => "t.reset(|heap| RegionAllocator::reset(heap).unwrap())".into(),
        Op::Alloc { block, size, align, zeroed }
        | Op::AllocAt { block, size, align, zeroed, .. } => {
            let (method, call) = match op {
                Op::AllocAt { at, .. } => {
                    ("alloc", optional("allocate_at", &format!("start.wrapping_add({at}), layout")))
                }
                _ if zeroed => ("alloc_zeroed", optional("allocate_zeroed", "layout")),
                _ => ("alloc", call("allocate", "layout")),
            };
            format!("t.{method}({block}, {size}, {}, |heap, layout| {call})", align.bytes())
        }
        Op::Free { block } => format!("t.free({block}, {FREE})"),
        Op::Realloc { block, size } => {
            let call = optional("reallocate", &format!("block, layout, {size}"));
            // C's own realloc keeps only the alignment of malloc.
            let align = if contract.c_calls && contract.owns_memory { "Some(1)" } else { "None" };
            format!("t.resize({block}, {size}, {align}, false, |heap, block, layout| {call})")
        }
        Op::Extend { by } => {
            format!("t.extend({by}, |heap| {})", optional("extend", &by.to_string()))
        }
        Op::Region(shape, side) => {
            let (size, offset, below) = (shape.size, shape.offset, side == Side::Below);
            let call = optional("add_region", &format!("region, {size}"));
            format!("t.add_region({size}, {offset}, {below}, |heap, region| {call})")
        }
        Op::Fail { calls } if contract.has_backing => format!("t.fail({calls})"),
        Op::Enter | Op::Leave => {
            format!("RegionAllocator::scope(&mut *t.heap, {}).unwrap()", op == Op::Enter)
        }
        _ => "()".into(),
    }
}
