//! A block has the alignment that was asked for.

use crate::exec::{Block, Instance, Step, Stop};
use crate::model::Kind;
use crate::oracle::check::{Check, Model, NewBlock};

#[derive(Default)]
pub(crate) struct Alignment;

#[cold]
fn misaligned(heap: &Instance, block: Block) -> Stop {
    let (place, align) = (heap.place(&block.bytes()), block.align.bytes());
    let message = format!("the block at {place} is not aligned to {align} bytes");
    let fault = heap.fault(Kind::Misaligned, message);
    if block.size == 0 { fault } else { fault.at(heap.span(&block.bytes())) }.into()
}

impl Check for Alignment {
    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, _: &mut Model, new: &mut NewBlock) -> Step {
        match new.block.address() & (new.block.align.bytes() - 1) {
            0 => Ok(()),
            _ => Err(misaligned(heap, new.block)),
        }
    }
}
