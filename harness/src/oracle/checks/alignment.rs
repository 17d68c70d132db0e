//! A block has the alignment that was asked for.

use crate::exec::{Block, Instance, Step, Stop};
use crate::model::Kind;
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;

#[derive(Default)]
pub(crate) struct Alignment;

#[cold]
fn misaligned(heap: &Instance, block: Block, align: usize) -> Stop {
    let place = heap.place(&block.bytes());
    let message = format!("the block at {place} is not aligned to {align} bytes");
    let fault = heap.fault(Kind::Misaligned, message);
    if block.size == 0 { fault } else { fault.at(heap.span(&block.bytes())) }.into()
}

impl Check for Alignment {
    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, _: &mut Model, new: &mut NewBlock) -> Step {
        let align = new.block.align.bytes().max(heap.contract().min_align);
        match new.block.address() & (align - 1) {
            0 => Ok(()),
            // What C's own functions return for no bytes is up to the implementation.
            _ if new.block.size == 0 && heap.dialect().has_malloc_rules() => Ok(()),
            _ => Err(misaligned(heap, new.block, align)),
        }
    }

    fn describe(&mut self, _: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.always("alignment");
        Ok(())
    }
}
