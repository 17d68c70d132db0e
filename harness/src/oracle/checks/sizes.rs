//! A block's usable size and footprint, where the subject tells them, hold the block.

use std::ops::Range;

use super::bounds::{adopts, outside};
use crate::exec::{Instance, Step, Stop};
use crate::model::Kind;
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::{Hook, Listing};
use crate::text::counted;

/// It also widens the block to them, for the checks that follow.
#[derive(Default)]
pub(crate) struct Sizes {
    lacks_granted_sizes: bool,
    lacks_footprints: bool,
}

#[cold]
fn granted_too_little(heap: &Instance, requested: Range<usize>, granted: usize) -> Stop {
    let asked = counted(requested.len(), "byte");
    let message = format!("a block of {asked} is said to hold only {granted}");
    heap.fault(Kind::WrongStats, message).at(heap.span(&requested)).into()
}

#[cold]
fn granted_too_much(heap: &Instance, requested: Range<usize>, granted: usize) -> Stop {
    let place = heap.place(&requested);
    let message =
        format!("the block at {place} is said to hold {granted} bytes, which go outside the heap");
    heap.fault(Kind::OutOfBounds, message).at(heap.span(&requested)).into()
}

#[cold]
fn footprint_too_small(heap: &Instance, extent: Range<usize>, usable: Range<usize>) -> Stop {
    let (extent, block) = (heap.place(&extent), heap.place(&usable));
    let message = format!("the footprint {extent} does not hold its block at {block}");
    heap.fault(Kind::WrongStats, message).at(heap.span(&usable)).into()
}

impl Check for Sizes {
    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, model: &mut Model, new: &mut NewBlock) -> Step {
        // Nothing can be asked about a dangling pointer.
        if new.live.usable.start == 0 {
            return Ok(());
        }
        if !self.lacks_granted_sizes && !model.ignores_usable_sizes {
            match heap.granted_size(new.request.id) {
                Some(granted) if granted < new.block.size => {
                    return Err(granted_too_little(heap, new.live.usable.clone(), granted));
                }
                Some(granted) => {
                    new.live.usable.end = new.live.usable.start.saturating_add(granted);
                    new.live.extent = new.live.usable.clone();
                    if heap.arena.region_of(&new.live.usable).is_none()
                        && !adopts(heap, model, new.live.usable.clone())?
                    {
                        return Err(granted_too_much(heap, new.block.bytes(), granted));
                    }
                }
                None => self.lacks_granted_sizes = true,
            }
        }
        if !self.lacks_footprints {
            // An arena's freed blocks stay taken, so footprints would not add up.
            match heap.footprint(new.request.id).filter(|_| heap.contract().frees) {
                Some(extent) if heap.arena.region_of(&extent).is_none() => {
                    return Err(outside(heap, extent));
                }
                Some(extent)
                    if extent.start > new.live.usable.start || extent.end < new.live.usable.end =>
                {
                    return Err(footprint_too_small(heap, extent, new.live.usable.clone()));
                }
                Some(extent) => {
                    new.live.extent = extent;
                    model.shadow.has_footprints = true;
                }
                None => self.lacks_footprints = true,
            }
        }
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        let hook = Hook::everywhere("granted_size", "usable_size");
        listing.add("usable sizes", !self.lacks_granted_sizes, hook.name(heap));
        Ok(())
    }
}
