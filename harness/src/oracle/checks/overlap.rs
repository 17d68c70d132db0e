//! A block shares no byte with a live one.

use std::ops::Range;

use crate::exec::{BLOCK, Instance, Step, Stop};
use crate::model::Kind;
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;
use crate::text::counted;

#[derive(Default)]
pub(crate) struct Overlap;

#[cold]
fn overlap(heap: &Instance, model: &Model, extent: Range<usize>) -> Stop {
    let (other, shared) = model.shadow.culprit(&extent).expect("the marks mirror the blocks");
    let (place, bytes) = (heap.place(&extent), counted(shared.len(), "byte"));
    let message = format!("the block at {place} shares {bytes} with live block {BLOCK}");
    heap.fault(Kind::Overlap, message).naming(other).at(heap.span(&shared)).into()
}

impl Check for Overlap {
    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, model: &mut Model, new: &mut NewBlock) -> Step {
        match !new.live.extent.is_empty() && model.shadow.meets(&new.live.extent) {
            true => Err(overlap(heap, model, new.live.extent.clone())),
            false => Ok(()),
        }
    }

    fn describe(&mut self, _: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.always("overlap");
        Ok(())
    }
}
