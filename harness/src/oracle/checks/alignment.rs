//! A block has the alignment that was asked for, and the one that the contract promises of all.

use crate::exec::{Block, Instance, Step};
use crate::model::Kind;
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;

#[derive(Default)]
pub(crate) struct Alignment;

/// For a block that lacks one of the two. C owes some blocks less.
#[cold]
fn judge(heap: &Instance, block: Block) -> Step {
    let contract = heap.contract();
    // What C's own functions return for no bytes is up to the implementation.
    if block.size == 0 && heap.dialect().has_malloc_rules() {
        return Ok(());
    }
    let is_told = block.align.bytes() > heap.dialect().plain_align();
    let asked = if is_told { block.align.bytes() } else { 1 };
    let largest_object = 1 << block.size.max(1).ilog2();
    let promised = if contract.weak_align {
        contract.min_align.min(largest_object)
    } else {
        contract.min_align
    };
    let owed = asked.max(promised);
    if block.address().is_multiple_of(owed) {
        return Ok(());
    }
    let place = heap.place(&block.bytes());
    let message = format!("the block at {place} is not aligned to {owed} bytes");
    let fault = heap.fault(Kind::Misaligned, message);
    Err(if block.size == 0 { fault } else { fault.at(heap.span(&block.bytes())) }.into())
}

impl Check for Alignment {
    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, _: &mut Model, new: &mut NewBlock) -> Step {
        let align = new.block.align.bytes().max(heap.contract().min_align);
        if new.block.address() & (align - 1) == 0 { Ok(()) } else { judge(heap, new.block) }
    }

    fn describe(&mut self, _: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.always("alignment");
        Ok(())
    }
}
