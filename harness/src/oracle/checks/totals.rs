//! The subject's counts of used and total bytes are possible, and its low-water mark is true.

use std::ops::Range;

use super::low_water::LowWater;
use crate::exec::{self, ByteCount, Evidence, Instance, Request, Step};
use crate::model::{BlockId, Kind};
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;
use crate::oracle::shadow::Live;

#[derive(Default)]
pub(crate) struct Totals {
    is_on: bool,
    /// The sum of the live blocks' requests, and each of them by block.
    requested: usize,
    sizes: Vec<usize>,
    low_water: LowWater,
}

/// A count that cannot be true.
struct Mistake {
    /// What the allocator says, and what speaks against it.
    claim: String,
    count: ByteCount,
    right: Range<usize>,
}

impl Totals {
    #[inline(never)]
    fn set_size(&mut self, id: BlockId, size: usize) {
        self.sizes.resize(self.sizes.len().max(id as usize + 1), 0);
        self.requested =
            self.requested - std::mem::replace(&mut self.sizes[id as usize], size) + size;
    }

    fn wrong_total(&self, total: usize, size: usize) -> Option<Mistake> {
        let truth = if total > size {
            format!("it was given {size}")
        } else if total < self.requested {
            format!("{} are live", self.requested)
        } else {
            return None;
        };
        Some(Mistake {
            claim: format!("counts {total} bytes in all, but {truth}"),
            count: ByteCount::Total,
            right: self.requested..size + 1,
        })
    }

    fn wrong_used(&self, used: usize, most: usize) -> Option<Mistake> {
        let truth = if used > most {
            format!("at most {most} can be")
        } else if used < self.requested {
            format!("{} are live", self.requested)
        } else {
            return None;
        };
        Some(Mistake {
            claim: format!("counts {used} used bytes, but {truth}"),
            count: ByteCount::Used,
            right: self.requested..most + 1,
        })
    }

    fn wrong_mark(&mut self, mark: usize, free: usize) -> Option<Mistake> {
        let right = self.low_water.possible_marks(free);
        if right.contains(&mark) {
            return None;
        }
        let only = if mark < right.start { "only " } else { "" };
        let least = right.end - 1;
        Some(Mistake {
            claim: format!(
                "gives {mark} as its least free bytes ever, but its count has {only}been down to {least}"
            ),
            count: ByteCount::MinFree,
            right,
        })
    }

    fn mistake(&mut self, heap: &mut Instance) -> Option<Mistake> {
        let exec::Totals { used, total, min_free } = heap.totals();
        let free = heap.free_bytes();
        if let Some(mistake) = total.and_then(|total| self.wrong_total(total, heap.total())) {
            return Some(mistake);
        }
        let most = total.unwrap_or(heap.total()).saturating_sub(free.unwrap_or(0));
        if let Some(mistake) = used.and_then(|used| self.wrong_used(used, most)) {
            return Some(mistake);
        }
        // A heap that sets itself up on first use has no figures before that.
        if self.sizes.is_empty() {
            self.low_water.start(free, heap.total());
            return None;
        }
        self.wrong_mark(min_free?, free?)
    }

    #[inline(never)]
    fn check(&mut self, heap: &mut Instance, model: &mut Model) {
        if let Some(Mistake { claim, count, right }) = self.mistake(heap) {
            let fault = heap.fault(Kind::WrongStats, format!("the allocator {claim}"));
            model.deferred.get_or_insert(fault.seen_by(Evidence::Count(count, right)));
            self.is_on = false;
        }
    }
}

impl Check for Totals {
    fn grown(&mut self, heap: &mut Instance, model: &mut Model, _: &Range<usize>) -> Step {
        if heap.history().1.is_empty() {
            self.is_on = heap.totals() != exec::Totals::default() && heap.store().is_none();
            return self.after_op(heap, model);
        }
        // A mark may rise with the heap or stay, so it is judged afresh.
        self.low_water.restart();
        Ok(())
    }

    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, _: &mut Model, new: &NewBlock) -> Step {
        if self.is_on {
            self.low_water.note_request(&new.request);
            if heap.has_raced() {
                self.low_water.allow_any_dip();
            }
            self.set_size(new.request.id, new.block.size);
        }
        Ok(())
    }

    fn refused(&mut self, _: &mut Instance, _: &mut Model, request: &Request) -> Step {
        self.low_water.note_request(request);
        Ok(())
    }

    #[inline(always)]
    fn freeing(&mut self, _: &mut Instance, _: &mut Model, id: BlockId, _: &Live) -> Step {
        if self.is_on {
            self.set_size(id, 0);
        }
        Ok(())
    }

    #[inline(always)]
    fn after_op(&mut self, heap: &mut Instance, model: &mut Model) -> Step {
        if self.is_on {
            self.check(heap, model);
        }
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        if heap.store().is_some() {
            return Ok(());
        }
        let exec::Totals { used, total, min_free } = heap.totals();
        let switch = heap.takes_regions().then_some("used_bytes or total_bytes");
        listing.add("used and total bytes", used.or(total).is_some(), switch);
        let has_mark = min_free.and(heap.free_bytes()).is_some();
        listing.add("low-water mark", has_mark, Some("min_free_bytes"));
        Ok(())
    }
}
