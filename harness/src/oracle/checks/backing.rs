//! A subject that maps its memory unmaps no live block, and works again after a call has failed.

use crate::exec::{BLOCK, Evidence, Instance, Request, Step};
use crate::memory::Backing;
use crate::model::{Align, Kind};
use crate::oracle::check::{Check, Listing, Model, NewBlock};
use crate::text::counted;

#[derive(Default)]
pub(crate) struct BackingStore {
    /// The store's counts after the last operation: calls, refusals and failures that were injected.
    calls: u64,
    refused: u64,
    injected: u64,
    /// The request that an injected failure was the end of, if nothing has been granted since.
    failed: Option<(usize, Align)>,
}

impl BackingStore {
    #[inline(never)]
    fn check_released(&mut self, heap: &mut Instance, model: &Model) -> Step {
        let Some(mut backing) = Backing::lock().filter(|_| heap.contract().has_backing) else {
            return Ok(());
        };
        (self.calls, self.refused, self.injected) =
            (Backing::calls(), backing.refused, backing.injected);
        let is_gone = |id| {
            model.shadow.get(id).is_some_and(|live| heap.arena.region_of(&live.usable).is_none())
        };
        let met = backing.released.drain(..).filter(|range| model.shadow.meets(range));
        let lost =
            met.filter_map(|range| model.shadow.culprit(&range)).find(|&(id, _)| is_gone(id));
        drop(backing);
        let Some((id, bytes)) = lost else { return Ok(()) };
        let message = format!(
            "the allocator unmapped bytes {} of block {BLOCK}, which is live",
            heap.place(&bytes)
        );
        Err(heap.fault(Kind::Clobbered, message).naming(id).at(heap.span(&bytes)).into())
    }
}

impl Check for BackingStore {
    #[inline]
    fn granted(&mut self, _: &mut Instance, _: &mut Model, _: &NewBlock) -> Step {
        self.failed = None;
        Ok(())
    }

    fn refused(&mut self, heap: &mut Instance, model: &mut Model, request: &Request) -> Step {
        if !heap.contract().has_backing {
            return Ok(());
        }
        let (refused, injected, wanted) =
            (self.refused, self.injected, (request.size, request.align));
        self.check_released(heap, model)?;
        if self.refused == refused && self.failed == Some(wanted) && request.old.is_none() {
            let bytes = counted(request.size, "byte");
            let message = format!(
                "a request for {bytes} is still refused after its backing store has recovered"
            );
            return Err(heap.fault(Kind::FalseOom, message).seen_by(Evidence::Refusal).into());
        } else if self.injected > injected && request.old.is_none() && request.size <= heap.quota()
        {
            self.failed = Some(wanted);
        }
        Ok(())
    }

    #[inline(always)]
    fn after_op(&mut self, heap: &mut Instance, model: &mut Model) -> Step {
        if Backing::calls() == self.calls { Ok(()) } else { self.check_released(heap, model) }
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.add("failing backing store", heap.contract().has_backing, "")
    }
}
