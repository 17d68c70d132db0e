//! The requests that the contract promises are granted. It needs no hook.

mod freed;
mod fresh;
mod gaps;
mod requests;

use heapfuzz_allocators::{Fit, Placement};

use self::freed::Freed;
use self::fresh::Fresh;
use self::gaps::Gaps;
use self::requests::{is_covered, is_plain};
use crate::exec::{Evidence, Fault, Instance, Request, Step};
use crate::model::{BlockId, Broken, Kind, Promises};
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;
use crate::oracle::shadow::Live;
use crate::text::counted;

/// `None` under a contract that promises nothing, which then costs one branch for each operation.
#[derive(Default)]
pub(crate) struct Capacity(Option<Box<Accounts>>);

#[derive(Default)]
struct Accounts {
    fresh: Fresh,
    freed: Freed,
    gaps: Gaps,
}

fn false_oom(heap: &Instance, request: &Request, reason: &str, broken: Broken) -> Box<Fault> {
    let what = if request.old.is_some() { "a realloc to" } else { "a request for" };
    let aligned = match request.align.bytes() {
        1 => String::new(),
        align => format!(" at alignment {align}"),
    };
    let bytes = counted(request.size, "byte");
    let message = format!("{what} {bytes}{aligned} was refused although {reason}");
    let mut fault = heap.fault(Kind::FalseOom, message).seen_by(Evidence::Refusal);
    fault.broken = Some(broken);
    fault
}

impl Accounts {
    #[inline(never)]
    fn granted(&mut self, heap: &Instance, model: &Model, new: NewBlock) -> Step {
        let (contract, request) = (heap.contract(), &new.request);
        self.fresh.granted(contract, request);
        // With footprints, the placement is judged exactly elsewhere.
        if contract.placement != Placement::Any
            && contract.fit == Fit::AnyGap
            && !model.shadow.has_footprints
            && !heap.has_raced()
            && model.shadow.count <= contract.promised_blocks
            && is_plain(request)
            && is_covered(contract, request)
        {
            self.gaps.judge_placement(heap, request, new.block.address())?;
        }
        let taken = self.gaps.insert(heap, &new);
        self.freed.granted(&taken);
        Ok(())
    }

    #[inline(never)]
    fn freeing(&mut self, id: BlockId, address: usize) {
        self.fresh.end();
        if let Some(block) = self.gaps.remove(id, address) {
            self.freed.add(address..address + block.size, block.is_plain);
        }
    }

    fn judge_refusal(&mut self, heap: &Instance, request: &Request) -> Option<Box<Fault>> {
        let contract = heap.contract();
        if is_plain(request)
            && request.size <= contract.max_exact_fit
            && (!request.zeroed || contract.promised_zeroed)
            && let Some(block) = self.freed.of_size(request.size)
        {
            let reason = "a block of that size has just been freed (max_exact_fit)";
            let broken = Broken::ExactFit { size: request.size };
            return Some(false_oom(heap, request, reason, broken).at(heap.span(&block)));
        }
        if !is_covered(contract, request) {
            return None;
        }
        if let Some((reason, broken)) = self.fresh.promise(heap, request) {
            return Some(false_oom(heap, request, &reason, broken));
        }
        let room = contract.room(request.size, request.align);
        let (free, key) = match (contract.fit, self.freed.with_room(room)) {
            (Fit::FreedBlock, Some(block)) => (block, "freed-block"),
            (Fit::AnyGap, Some(block)) => (block, "any-gap"),
            (Fit::AnyGap, None) => (self.gaps.with_room(heap, room)?, "any-gap"),
            _ => return None,
        };
        let reason = format!("it fits the free bytes at {} (fit={key})", heap.place(&free));
        Some(false_oom(heap, request, &reason, Broken::Fit).at(heap.span(&free)))
    }
}

impl Check for Capacity {
    fn grown(&mut self, heap: &mut Instance, _: &mut Model, _: &std::ops::Range<usize>) -> Step {
        match &mut self.0 {
            // What further bytes cost, and when they merge with the others, is not promised.
            Some(accounts) => {
                accounts.fresh.end();
                accounts.gaps.has_grown = true;
            }
            // A store that can fail is a reason to refuse anything.
            none => {
                let is_on = heap.contract().promises_grants() && heap.store().is_none();
                *none = is_on.then(Box::default);
            }
        }
        Ok(())
    }

    fn declined(&mut self, heap: &mut Instance, _: &mut Model) -> Step {
        let size = heap.history().0.size;
        if heap.exists() || !heap.contract().promises_region(size) {
            return Ok(());
        }
        let message = format!(
            "a region of {} was declined although that size is promised (promised_region)",
            counted(size, "byte")
        );
        let mut fault = heap.fault(Kind::FalseOom, message);
        fault.broken = Some(Broken::Region);
        Err(fault.into())
    }

    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, model: &mut Model, new: &NewBlock) -> Step {
        let Some(accounts) = &mut self.0 else { return Ok(()) };
        accounts.granted(heap, model, new.clone())
    }

    #[inline(always)]
    fn freeing(&mut self, _: &mut Instance, _: &mut Model, id: BlockId, live: &Live) -> Step {
        if let Some(accounts) = &mut self.0 {
            accounts.freeing(id, live.usable.start);
        }
        Ok(())
    }

    fn refused(&mut self, heap: &mut Instance, model: &mut Model, request: &Request) -> Step {
        if let Some(accounts) = &mut self.0
            && !heap.has_raced()
            && model.shadow.count < heap.contract().promised_blocks
            && let Some(fault) = accounts.judge_refusal(heap, request)
        {
            // Where a walk shows lost bytes, the refusal is only their symptom.
            model.check_walks(heap)?;
            return Err(fault.into());
        }
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        if heap.store().is_none() {
            listing.add("capacity", self.0.is_some(), Some("a contract from `profile`"));
        }
        Ok(())
    }
}
