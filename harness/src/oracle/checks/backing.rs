//! A subject that draws on a store gives back no live block, and works again after a call has failed.

use crate::exec::{BLOCK, Evidence, Instance, Request, Step};
use crate::memory::Refusals;
use crate::model::{Action, Align, Kind};
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;
use crate::text::counted;

#[derive(Default)]
pub(crate) struct BackingStore {
    /// The store's counts after the last operation.
    calls: u64,
    refusals: Refusals,
    /// The request that an injected failure was the end of, if nothing has been granted since.
    failed: Option<(usize, Align)>,
}

impl BackingStore {
    #[inline(never)]
    fn check_released(&mut self, heap: &mut Instance, model: &Model) -> Step {
        let Some(store) = heap.store() else { return Ok(()) };
        self.calls = heap.store_calls();
        self.refusals = store.refusals();
        let is_gone = |id| {
            model.shadow.get(id).is_some_and(|live| heap.arena.region_of(&live.usable).is_none())
        };
        let mut lost = None;
        store.take_released(&mut |range| {
            if lost.is_none() && model.shadow.meets(&range) {
                lost = model.shadow.culprit(&range).filter(|&(id, _)| is_gone(id));
            }
        });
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
        if heap.store().is_none() {
            return Ok(());
        }
        let before = self.refusals;
        let wanted = (request.size, request.align);
        self.check_released(heap, model)?;
        if self.refusals == before && self.failed == Some(wanted) && request.old.is_none() {
            let bytes = counted(request.size, "byte");
            let message = format!(
                "a request for {bytes} is still refused after its backing store has recovered"
            );
            return Err(heap.fault(Kind::FalseOom, message).seen_by(Evidence::Refusal).into());
        } else if self.refusals.injected > before.injected
            && request.old.is_none()
            && request.size <= heap.quota()
        {
            self.failed = Some(wanted);
        }
        Ok(())
    }

    #[inline(always)]
    fn after_op(&mut self, heap: &mut Instance, model: &mut Model) -> Step {
        if heap.store_calls() == self.calls { Ok(()) } else { self.check_released(heap, model) }
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.add_for(&[Action::Fail], "failing backing store", heap.store().is_some(), None);
        Ok(())
    }
}
