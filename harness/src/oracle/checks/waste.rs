//! Notices a refusal that a wasteful block may be behind. `oracle/waste/` then settles that.

use crate::exec::{Block, Instance, Request, Stage, Step};
use crate::model::BlockId;
use crate::oracle::check::{Check, Model, WasteSuspect};
use crate::oracle::listing::Listing;

/// Waste of a large share shows within a few blocks. Later, a table of blocks may just be full.
const MOST_GRANTS: u32 = 16;
const MOST_OPS: usize = 64;

#[derive(Default)]
pub(crate) struct Waste;

fn applies(heap: &Instance) -> bool {
    // A store may refuse anything, and a heap that draws on one has no shares.
    heap.contract().splits && heap.contract().frees && heap.store().is_none()
}

/// The bytes from the end of `block` to the next live block, or to the end of the heap.
fn room_after(heap: &Instance, block: Block) -> usize {
    let end = block.bytes().end;
    let Some(region) = heap.arena.region_of(&block.bytes()) else { return 0 };
    let starts = heap.blocks().iter().flatten().map(|other| other.address());
    starts.filter(|&start| start >= end).fold(region.end, usize::min) - end
}

/// A small block with a large room after it, in which `refused` would have fitted with ease.
#[cold]
fn suspect(heap: &Instance, refused: &Request) -> Option<BlockId> {
    (0..heap.blocks().len() as BlockId).find(|&id| {
        let Some(block) = heap.block(id).filter(|block| block.size > 0) else { return false };
        let room = room_after(heap, block);
        room > heap.total() / 8
            && WasteSuspect::is_small(block.size, block.align, room)
            && WasteSuspect::fits_with_ease(refused.size, refused.align, room)
    })
}

impl Check for Waste {
    #[inline]
    fn refused(&mut self, heap: &mut Instance, model: &mut Model, request: &Request) -> Step {
        if model.shadow.grants <= MOST_GRANTS
            && (1..=heap.total() / 4).contains(&request.size)
            && request.old.is_none()
            && request.at.is_none()
            && model.waste.is_none()
            && let Stage::Op(refusal @ ..MOST_OPS) = heap.status.stage()
            && heap.blocks().len() <= MOST_OPS
            && heap.history().1.is_empty()
            && !heap.has_raced()
            && applies(heap)
        {
            model.waste = suspect(heap, request).map(|block| WasteSuspect { block, refusal });
        }
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.add("waste", applies(heap), (!heap.contract().splits).then_some("splits=yes"));
        Ok(())
    }
}
