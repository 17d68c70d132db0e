//! A subject that draws on a store gives back no live block, and works again after a call has failed.

use std::ops::Range;

use crate::exec::{BLOCK, Evidence, Instance, Request, Step};
use crate::memory::Refusals;
use crate::model::{Action, Align, BlockId, Kind};
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;
use crate::oracle::shadow::{Live, Shadow};
use crate::text::counted;

#[derive(Default)]
pub(crate) struct BackingStore {
    /// The store's counts after the last operation.
    calls: u64,
    refusals: Refusals,
    /// The blocks that had been granted before the operation that is running.
    earlier_grants: u32,
    /// The request that an injected failure was the end of, if nothing has been granted since.
    failed: Option<(usize, Align)>,
}

impl BackingStore {
    #[inline(never)]
    fn check_released(&mut self, heap: &mut Instance, model: &Model) -> Step {
        let Some(store) = heap.store() else { return Ok(()) };
        self.calls = heap.store_calls();
        self.refusals = store.refusals();
        let mut unmapped = None;
        store.take_released(&mut |range| {
            let is_gone = |live: &Live| heap.arena.region_of(&live.usable).is_none();
            if unmapped.is_none() {
                unmapped = block_in(&model.shadow, &range, is_gone);
            }
        });
        let mut freed = None;
        store.take_freed_lazily(&mut |range| {
            // A newer block may have been granted after the call, and a race hides the order.
            let was_live = |live: &Live| live.serial <= self.earlier_grants;
            if freed.is_none() && !heap.has_raced() {
                freed = block_in(&model.shadow, &range, was_live);
            }
        });
        let (did, (id, bytes)) = match (unmapped, freed) {
            (Some(lost), _) => ("unmapped", lost),
            (None, Some(lost)) => ("called MADV_FREE on", lost),
            (None, None) => return Ok(()),
        };
        let message = format!(
            "the allocator {did} bytes {} of block {BLOCK}, which is live",
            heap.place(&bytes)
        );
        Err(heap.fault(Kind::Clobbered, message).naming(id).at(heap.span(&bytes)).into())
    }
}

/// A live block that has usable bytes in `range` and `is_wanted`, with those bytes.
fn block_in(
    shadow: &Shadow,
    range: &Range<usize>,
    is_wanted: impl Fn(&Live) -> bool,
) -> Option<(BlockId, Range<usize>)> {
    if shadow.covers(range) && !shadow.meets(range) {
        return None;
    }
    shadow.iter().find_map(|(id, live)| {
        let shared = live.usable.start.max(range.start)..live.usable.end.min(range.end);
        (!shared.is_empty() && is_wanted(live)).then_some((id, shared))
    })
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
            let mut fault = heap.fault(Kind::FalseOom, message).seen_by(Evidence::Refusal);
            fault.blames_a_failure = true;
            // The run goes on, as it is not yet known whether the request is ever granted.
            model.deferred.get_or_insert(fault);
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
        if heap.store_calls() != self.calls {
            self.check_released(heap, model)?;
        }
        self.earlier_grants = model.shadow.grants;
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.add_for(&[Action::Fail], "failing backing store", heap.store().is_some(), None);
        Ok(())
    }
}
