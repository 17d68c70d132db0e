//! A block lies inside a region.

use std::ops::Range;

use crate::error::Resource;
use crate::exec::{Instance, Step, Stop};
use crate::model::Kind;
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;

#[derive(Default)]
pub(crate) struct Bounds;

#[cold]
pub(super) fn outside(heap: &Instance, range: Range<usize>) -> Stop {
    if range.end == usize::MAX || range.len() > isize::MAX as usize {
        let message = "a request for more bytes than any heap can hold was granted";
        return heap.fault(Kind::OutOfBounds, message).into();
    }
    let message = format!("a block at {} is not inside the heap", heap.place(&range));
    let (fault, span) = (heap.fault(Kind::OutOfBounds, message), heap.span(&range));
    if span.start.unsigned_abs() < 1 << 36 && !span.is_empty() { fault.at(span) } else { fault }
        .into()
}

/// Whether `bytes`, which are in no region, lie in memory that the subject has from elsewhere.
#[cold]
pub(super) fn adopts(heap: &mut Instance, model: &mut Model, bytes: Range<usize>) -> Step<bool> {
    let Some(mapping) = heap.adopt(&bytes) else { return Ok(false) };
    model.shadow.cover_stray(&mapping, Some(&bytes)).map_err(Resource::Records.lacking())?;
    Ok(true)
}

impl Check for Bounds {
    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, model: &mut Model, new: &mut NewBlock) -> Step {
        if let Some(region) = heap.arena.region_of(&new.live.usable) {
            // A subject may choose the address of a mapping itself.
            if heap.store().is_some() && !model.shadow.covers(region) {
                let block = Some(&new.live.usable);
                model.shadow.cover_stray(region, block).map_err(Resource::Records.lacking())?;
            }
            return Ok(());
        } else if new.block.size > 0 {
            return match adopts(heap, model, new.live.usable.clone())? {
                true => Ok(()),
                false => Err(outside(heap, new.live.usable.clone())),
            };
        }
        // A block of no size may be a dangling pointer.
        (new.live.usable, new.live.extent) = (0..0, 0..0);
        Ok(())
    }

    fn describe(&mut self, _: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.always("bounds");
        Ok(())
    }
}
