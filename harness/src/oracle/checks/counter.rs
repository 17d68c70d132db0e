//! The subject's count of free bytes is possible after every operation, and exact with footprints.

use std::ops::Range;

use crate::exec::{Instance, Step};
use crate::oracle::check::{Check, Model};
use crate::oracle::listing::{Hook, Listing};
use crate::subject::Counts;

#[derive(Default)]
pub(crate) struct Counter {
    /// Free bytes, moving overhead and footprints together, which only growth may change. `None`
    /// if there is no counter.
    sum: Option<usize>,
}

impl Check for Counter {
    /// The subject may leave any of the new bytes unused, and may now use some that it left before.
    fn grown(&mut self, heap: &mut Instance, model: &mut Model, _: &Range<usize>) -> Step {
        // A count cannot be checked where the heap has no size of its own.
        let Some(Counts { free, overhead }) = heap.counts().filter(|_| heap.store().is_none())
        else {
            return Ok(());
        };
        let accounted = model.shadow.bytes.wrapping_add(overhead);
        let before = self.sum.replace(free.wrapping_add(accounted));
        let exact = model.shadow.has_footprints;
        let least = before.filter(|_| exact).map_or(0, |sum| sum.saturating_sub(accounted));
        let most = heap.total().saturating_sub(model.shadow.bytes);
        if !(least..=most).contains(&free) {
            model.miscounted(heap, free, least..most + 1);
        }
        Ok(())
    }

    #[inline(always)]
    fn after_op(&mut self, heap: &mut Instance, model: &mut Model) -> Step {
        let Some(sum) = self.sum else { return Ok(()) };
        let Some(Counts { free, overhead }) = heap.counts() else { return Ok(()) };
        let most = heap.total().saturating_sub(model.shadow.bytes);
        let predicted = sum.wrapping_sub(model.shadow.bytes).wrapping_sub(overhead);
        let right = match free {
            _ if free > most => 0..most + 1,
            _ if model.shadow.has_footprints && free != predicted => {
                predicted..predicted.wrapping_add(1)
            }
            _ => return Ok(()),
        };
        model.miscounted(heap, free, right);
        self.sum = None;
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, model: &mut Model, listing: &mut Listing) -> Step {
        if heap.store().is_none() {
            let hook = Hook::everywhere("free_bytes", "free_bytes");
            listing.add("free-byte count", heap.counts().is_some(), hook.name(heap));
        }
        let hook = Hook::only_in_rust("footprint");
        listing.add("exact accounts", model.shadow.has_footprints, hook.name(heap));
        Ok(())
    }
}
