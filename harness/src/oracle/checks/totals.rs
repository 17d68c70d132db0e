//! The subject's counts of used and total bytes are possible, and its low-water mark is true.

use std::ops::Range;

use crate::exec::{Evidence, Instance, Request, Step};
use crate::model::{BlockId, Kind};
use crate::oracle::check::{Check, Listing, Model, NewBlock};
use crate::oracle::shadow::Live;

#[derive(Default)]
pub(crate) struct Totals {
    is_on: bool,
    /// The sum of the live blocks' requests, and each of them by block.
    requested: usize,
    sizes: Vec<usize>,
    /// The least count of free bytes after any operation since the first grant.
    least_free: Option<usize>,
    /// Whether the count may have been lower than that inside a call, or before the heap grew.
    may_have_dipped: bool,
}

impl Totals {
    #[inline(never)]
    fn set_size(&mut self, id: BlockId, size: usize) {
        self.sizes.resize(self.sizes.len().max(id as usize + 1), 0);
        self.requested =
            self.requested - std::mem::replace(&mut self.sizes[id as usize], size) + size;
    }

    /// What is wrong, with the method that says it and the values that would be right.
    fn mistake(&mut self, heap: &mut Instance) -> Option<(String, &'static str, Range<usize>)> {
        let ([used, total, mark], free, size) = (heap.totals(), heap.free_bytes(), heap.total());
        if let Some(total) = total.filter(|&total| total > size || total < self.requested) {
            let truth = if total > size {
                format!("it was given {size}")
            } else {
                format!("{} are live", self.requested)
            };
            return Some((
                format!("counts {total} bytes in all, but {truth}"),
                "total_bytes",
                self.requested..size + 1,
            ));
        }
        let most = total.unwrap_or(size).saturating_sub(free.unwrap_or(0));
        if let Some(used) = used.filter(|used| !(self.requested..=most).contains(used)) {
            let truth = if used > most {
                format!("at most {most} can be")
            } else {
                format!("{} are live", self.requested)
            };
            return Some((
                format!("counts {used} used bytes, but {truth}"),
                "used_bytes",
                self.requested..most + 1,
            ));
        }
        // A heap that sets itself up on first use has no figures before that.
        let (mark, free) = mark.zip(free).filter(|_| !self.sizes.is_empty())?;
        let least = *self.least_free.insert(self.least_free.map_or(free, |least| least.min(free)));
        let right = if self.may_have_dipped { 0 } else { least }..least + 1;
        let message = || {
            format!(
                "gives {mark} as its least free bytes ever, but its count has been down to {least}"
            )
        };
        (!right.contains(&mark)).then(|| (message(), "min_free_bytes", right))
    }

    #[inline(never)]
    fn check(&mut self, heap: &mut Instance, model: &mut Model) {
        if let Some((message, method, right)) = self.mistake(heap) {
            let fault = heap.fault(Kind::WrongStats, format!("the allocator {message}"));
            model.deferred.get_or_insert(fault.seen_by(Evidence::Count(method.into(), right)));
            self.is_on = false;
        }
    }
}

impl Check for Totals {
    fn grown(&mut self, heap: &mut Instance, model: &mut Model, _: &Range<usize>) -> Step {
        if heap.history().1.is_empty() {
            self.is_on = heap.totals().iter().any(Option::is_some) && !heap.contract().has_backing;
            return self.after_op(heap, model);
        }
        // A mark may rise with the heap or stay, so it is judged afresh.
        (self.may_have_dipped, self.least_free) = (true, None);
        Ok(())
    }

    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, _: &mut Model, new: &NewBlock) -> Step {
        if self.is_on {
            // A move holds two blocks for a moment, and an aligned block may be cut from a larger one.
            self.may_have_dipped |= heap.has_raced()
                || new.old.is_some()
                || new.request.at.is_some()
                || new.block.align.bytes() > 8;
            self.set_size(new.request.id, new.block.size);
        }
        Ok(())
    }

    fn refused(&mut self, _: &mut Instance, _: &mut Model, request: &Request) -> Step {
        self.may_have_dipped |= request.old.is_some();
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
        let [used, total, mark] = heap.totals();
        listing.add(
            "used and total bytes",
            used.or(total).is_some() && !heap.contract().has_backing,
            if heap.contract().owns_memory { "" } else { "used_bytes or total_bytes" },
        )?;
        listing.add(
            "low-water mark",
            mark.and(heap.free_bytes()).is_some() && !heap.contract().has_backing,
            if heap.contract().has_backing { "" } else { "min_free_bytes" },
        )
    }
}
