//! The calls that only `posix=yes` gives a meaning.

use super::{Effect, Instance, Observer, Step};
use crate::model::{BlockId, Call, Skip, Via};
use crate::subject::CCall;

impl Instance {
    /// A realloc to no bytes. The block ends, whichever of the allowed answers it gets.
    pub(super) fn free_by_realloc(
        &mut self,
        id: BlockId,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        let Some(block) = self.forget(id) else { return Ok(Effect::NoBlock) };
        observer.freeing(self, id)?;
        let call = CCall::FreeByRealloc { block: block.pointer };
        // `ENOMEM` says that the block is still live, so no failure of the store may leave that.
        let allowance = self.store.map(|store| store.allowance());
        self.set_quota(usize::MAX, usize::MAX);
        // SAFETY: the block was in the table, so it is live.
        let _ = self.operate(Call::Realloc, |heap| unsafe { heap.call_c(call) });
        if let Some((store, allowance)) = self.store.zip(allowance) {
            store.set_allowance(allowance);
        }
        Ok(Effect::Done)
    }

    pub(super) fn ask_with_bad_align(
        &mut self,
        align: usize,
        via: Via,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        if !self.contract().posix {
            return Ok(Effect::Skipped(Skip::Unsupported(Call::BadAlign)));
        }
        let call = match via {
            Via::AlignedAlloc if !align.is_power_of_two() => CCall::BadAlignedAlloc { align },
            Via::PosixMemalign if !align.is_power_of_two() || align < size_of::<usize>() => {
                CCall::BadPosixMemalign { align }
            }
            _ => return Ok(Effect::Skipped(Skip::NotForFunction)),
        };
        // SAFETY: the call names no block, and the contract says that it is defined.
        if self.operate(Call::BadAlign, |heap| unsafe { heap.call_c(call) }).is_err() {
            return Ok(Effect::Skipped(Skip::Unsupported(Call::CAllocate)));
        }
        observer.answered_bad_align(self)?;
        Ok(Effect::Done)
    }
}
