//! Operations as the statements of an exported Rust test.
//!
//! Each makes its own call on the allocator, inside one of the few methods of the test's checker
//! `t`. So the checker knows no operations. Blocks go by number: their names are the user's text.

use super::{Conventions, HeapSetup};
use crate::model::{BlockId, Op, Side, Via};

/// The closure that frees a block.
pub(crate) const FREE: &str = "|heap, block, layout| Heap::deallocate(heap, block, layout)";

/// An allocation or a free, as an entry in the list of one thread in a race.
pub(crate) fn racing_call(op: Op) -> String {
    match op {
        Op::Alloc { block, size, align, zeroed } => format!(
            "race::Call::Alloc {{ number: {block}, size: {size}, align: {}, zeroed: {zeroed} }}",
            align.bytes()
        ),
        Op::Free { block } => format!("race::Call::Free {{ number: {block} }}"),
        _ => unreachable!("a race has only allocations and frees"),
    }
}

/// A call of a method that the allocator need not have, but is known to.
fn optional(method: &str, arguments: &str) -> String {
    format!("Heap::{method}(heap, {arguments}).unwrap()")
}

/// One of the calls that only C has.
fn in_c(call: &str) -> String {
    optional("call_c", &format!("CCall::{call}"))
}

fn is_layout(size: usize, align: usize) -> bool {
    std::alloc::Layout::from_size_align(size, align).is_ok()
}

fn refused(call: &str) -> String {
    format!("t.refuse(|heap| {call})")
}

fn alloc(block: BlockId, size: usize, align: usize, zeroed: bool) -> String {
    if !is_layout(size, align) {
        refused(&in_c(&format!("Oversized {{ size: {size}, align: {align}, zeroed: {zeroed} }}")))
    } else if zeroed {
        let call = optional("allocate_zeroed", "layout");
        format!("t.alloc_zeroed({block}, {size}, {align}, |heap, layout| {call})")
    } else {
        let call = "Heap::allocate(heap, layout)";
        format!("t.alloc({block}, {size}, {align}, |heap, layout| {call})")
    }
}

fn calloc(block: BlockId, count: usize, size: usize) -> String {
    let call = in_c(&format!("Calloc {{ count: {count}, size: {size} }}"));
    match count.checked_mul(size) {
        Some(bytes) if is_layout(bytes, 1) => {
            format!("t.alloc_zeroed({block}, {bytes}, 1, |heap, _| {call})")
        }
        _ => refused(&call),
    }
}

fn alloc_via(block: BlockId, size: usize, align: usize, via: Via) -> String {
    let call = in_c(&match via {
        Via::Realloc => format!("ReallocNull {{ size: {size} }}"),
        aligned => format!("{aligned:?} {{ size: {size}, align: {align} }}"),
    });
    if is_layout(size, align) {
        format!("t.alloc({block}, {size}, {align}, |heap, _| {call})")
    } else {
        refused(&call)
    }
}

fn realloc(block: BlockId, size: usize, keeps_align: bool) -> String {
    if size == 0 {
        let call = in_c("FreeByRealloc { block }");
        return format!("t.free({block}, |heap, block, _| _ = {call})");
    }
    if !is_layout(size, 1) {
        let call = in_c(&format!("OversizedRealloc {{ block, old, size: {size} }}"));
        return format!("t.block({block}).is_some_and(|(block, old)| {})", refused(&call));
    }
    let call = optional("reallocate", &format!("block, layout, {size}"));
    let align = if keeps_align { "None" } else { "Some(1)" };
    format!("t.resize({block}, {size}, {align}, false, |heap, block, layout| {call})")
}

fn resize(block: BlockId, size: usize, align: usize, zeroed: bool) -> String {
    let new = format!("std::alloc::Layout::from_size_align({size}, {align}).unwrap()");
    let call = optional("resize", &format!("block, layout, {new}, {zeroed}"));
    format!("t.resize({block}, {size}, Some({align}), {zeroed}, |heap, block, layout| {call})")
}

/// An expression that runs `op`. That of a request is false if the allocator refuses.
pub(crate) fn expression(op: Op, conventions: Conventions) -> String {
    match op {
        Op::Alloc { block, size, align, zeroed } => alloc(block, size, align.bytes(), zeroed),
        Op::AllocAt { block, size, align, at, .. } => {
            let call = optional("allocate_at", &format!("start.wrapping_add({at}), layout"));
            format!("t.alloc({block}, {size}, {}, |heap, layout| {call})", align.bytes())
        }
        Op::Calloc { block, count, size } => calloc(block, count, size),
        Op::AllocVia { block, size, align, via } => alloc_via(block, size, align.bytes(), via),
        Op::Realloc { block, size } => realloc(block, size, conventions.realloc_keeps_align),
        Op::Trim { block, size } => {
            let call = optional("trim", &format!("block, layout, {size}"));
            format!("t.resize({block}, {size}, None, false, |heap, block, layout| {call})")
        }
        Op::BadAlign { align, via } => {
            format!("Heap::call_c(t.heap(), CCall::Bad{via:?} {{ align: {align} }})")
        }
        Op::Touching { size, side } => {
            let call = optional("add_region", &format!("region, {size}"));
            format!("t.add_touching({size}, {}, |heap, region| {call})", side == Side::Below)
        }
        Op::Resize { block, size, align, zeroed } => resize(block, size, align.bytes(), zeroed),
        Op::Free { block } => format!("t.free({block}, {FREE})"),
        Op::FreeNull => "Heap::call_c(t.heap(), CCall::FreeNull)".into(),
        Op::Reset => "t.reset(|heap| Heap::reset(heap).unwrap())".into(),
        Op::Extend { by } => {
            format!("t.extend({by}, |heap| {})", optional("extend", &by.to_string()))
        }
        Op::Region(shape, side) => {
            let below = side == Side::Below;
            let call = optional("add_region", &format!("region, {}", shape.size));
            format!(
                "t.add_region({}, {}, {below}, |heap, region| {call})",
                shape.size, shape.offset
            )
        }
        Op::Fail { calls } if conventions.setup == HeapSetup::Mapped => format!("t.fail({calls})"),
        Op::Enter => "Heap::enter_scope(t.heap()).unwrap()".into(),
        Op::Leave => "Heap::leave_scope(t.heap())".into(),
        _ => "()".into(),
    }
}
