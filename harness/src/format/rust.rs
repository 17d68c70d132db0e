//! Operations as the statements of an exported test.
//!
//! Each makes its own call on the allocator, inside one of the few methods of the test's checker
//! `t`. So the checker knows no operations. Blocks go by number: their names are the user's text.

use crate::model::{Op, Side, Via};

/// An expression that runs `op`, and is false if the allocator refuses.
pub(crate) fn expression(op: Op) -> String {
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
                Some(bytes) => {
                    format!("t.alloc({block}, {bytes}, 1, |heap, _| zeroed(0..{bytes}, {call}))")
                }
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
        Op::FreeNull => refused(in_c("FreeNull".into())),
        Op::Resize { block, size, align, zeroed } => {
            let align = align.bytes();
            let new = format!("std::alloc::Layout::from_size_align({size}, {align}).unwrap()");
            let mut call = optional("resize", &format!("block, layout, {new}, {zeroed}"));
            if zeroed {
                call = format!("zeroed(layout.size()..{size}, {call})");
            }
            format!("t.resize({block}, {size}, Some({align}), |heap, block, layout| {call})")
        }
        Op::Reset => format!("t.reset(|heap| {})", optional("reset", "")),
        Op::Alloc { block, size, align, zeroed }
        | Op::AllocAt { block, size, align, zeroed, .. } => {
            let call = match op {
                Op::AllocAt { at, .. } => {
                    optional("allocate_at", &format!("start.wrapping_add({at}), layout"))
                }
                _ if zeroed => {
                    format!("zeroed(0..{size}, {})", optional("allocate_zeroed", "layout"))
                }
                _ => call("allocate", "layout"),
            };
            format!("t.alloc({block}, {size}, {}, |heap, layout| {call})", align.bytes())
        }
        Op::Free { block } => {
            format!(
                "t.free({block}, |heap, block, layout| {})",
                call("deallocate", "block, layout")
            )
        }
        Op::Realloc { block, size } => {
            let call = optional("reallocate", &format!("block, layout, {size}"));
            format!("t.resize({block}, {size}, None, |heap, block, layout| {call})")
        }
        Op::Extend { by } => {
            format!("t.extend({by}, |heap| {})", optional("extend", &by.to_string()))
        }
        Op::Region(shape, side) => {
            let (size, offset, below) = (shape.size, shape.offset, side == Side::Below);
            let call = optional("add_region", &format!("region, {size}"));
            format!("t.add_region({size}, {offset}, {below}, |heap, region| {call})")
        }
        _ => "true".into(),
    }
}
