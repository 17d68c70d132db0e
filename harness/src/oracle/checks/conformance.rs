//! `malloc` and its kin keep the rules of C and POSIX for their answers.

use crate::exec::{BLOCK, Evidence, Instance, Request, Step};
use crate::model::{BlockId, Kind};
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::Listing;
use crate::subject::Breach;

/// A block of no bytes is in no mark of the model, so its twin takes a search. Only a table of at
/// most this many blocks gets one.
const SEARCHED_BLOCKS: usize = 512;

#[derive(Default)]
pub(crate) struct Conformance {
    has_seen_empty_block: bool,
}

fn wording(breach: Breach) -> String {
    match breach {
        Breach::SuccessWithNull => {
            "posix_memalign returned 0 for success, but gave no block".into()
        }
        Breach::WrongStatus(status) => {
            format!("posix_memalign refused with {status}, where POSIX asks for ENOMEM")
        }
        Breach::BadAlignStatus(status) => {
            format!(
                "posix_memalign returned {status} for a bad alignment, where POSIX asks for EINVAL"
            )
        }
        Breach::PointerChanged => "posix_memalign failed, but changed the caller's pointer".into(),
        Breach::WrongErrno { function, errno: 0 } => {
            format!("{function} refused, but did not set errno")
        }
        Breach::WrongErrno { function, errno } => {
            format!("{function} refused with errno {errno}, where POSIX asks for ENOMEM")
        }
    }
}

fn judge_last_answer(heap: &Instance) -> Step {
    if !heap.dialect().has_malloc_rules() {
        return Ok(());
    }
    match heap.breach() {
        Some(breach) if heap.contract().posix || breach == Breach::SuccessWithNull => {
            Err(heap.fault(Kind::Nonconforming, wording(breach)).seen_by(Evidence::Breach).into())
        }
        _ => Ok(()),
    }
}

impl Conformance {
    #[inline(never)]
    fn check_distinct(
        &mut self,
        heap: &Instance,
        id: BlockId,
        address: usize,
        size: usize,
    ) -> Step {
        self.has_seen_empty_block |= size == 0;
        if !self.has_seen_empty_block || heap.blocks().len() > SEARCHED_BLOCKS {
            return Ok(());
        }
        let is_twin = |&other: &BlockId| {
            other != id && heap.block(other).is_some_and(|block| block.address() == address)
        };
        let Some(twin) = (0..heap.blocks().len() as BlockId).find(is_twin) else { return Ok(()) };
        let message = format!(
            "the block has the address of live block {BLOCK}, but even one of no bytes needs its own"
        );
        Err(heap.fault(Kind::Nonconforming, message).naming(twin).into())
    }
}

impl Check for Conformance {
    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, _: &mut Model, new: &NewBlock) -> Step {
        if !heap.contract().posix {
            return Ok(());
        }
        self.check_distinct(heap, new.request.id, new.block.address(), new.block.size)
    }

    fn refused(&mut self, heap: &mut Instance, _: &mut Model, _: &Request) -> Step {
        judge_last_answer(heap)
    }

    fn answered_bad_align(&mut self, heap: &mut Instance, _: &mut Model) -> Step {
        judge_last_answer(heap)
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        let switch = heap.dialect().has_malloc_rules().then_some("posix=yes");
        listing.add("rules of POSIX", heap.contract().posix, switch);
        Ok(())
    }
}
