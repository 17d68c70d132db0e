//! Operations as the statements of an exported test.
//!
//! Each makes its own call on the allocator, inside one of the few methods of the test's checker
//! `t`. So the checker knows no operations. Blocks go by number: their names are the user's text.

use crate::model::{Op, Side};

/// An expression that runs `op`, and is false if the allocator refuses.
pub(crate) fn expression(op: Op) -> String {
    let call =
        |method: &str, arguments: &str| format!("RegionAllocator::{method}(heap, {arguments})");
    let optional = |method: &str, arguments: &str| call(method, arguments) + ".unwrap()";
    match op {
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
            format!("t.resize({block}, {size}, |heap, block, layout| {call})")
        }
        Op::Extend { by } => {
            format!("t.extend({by}, |heap| {})", optional("extend", &by.to_string()))
        }
        Op::Region(shape, side) => {
            let (size, offset, below) = (shape.size, shape.offset, side == Side::Below);
            let call = optional("add_region", &format!("region, {size}"));
            format!("t.add_region({size}, {offset}, {below}, |heap, region| {call})")
        }
    }
}
