//! A realloc that grows copies nothing from beyond the old block.
//!
//! Old copies of any pattern may lie about the heap, so finding one proves nothing. A marker that is
//! new for each realloc does. Where none can be written, the run is repeated to see the bytes change.

use std::ops::Range;

use crate::exec::{BLOCK, Evidence, Instance, Request, Stage, Step};
use crate::model::{Action, BlockId, Kind};
use crate::oracle::check::{Check, Model, NewBlock, Suspicion};
use crate::oracle::listing::Listing;
use crate::oracle::shadow::Live;

const LENGTH: usize = 8;
/// With footprints, finding a neighbour's own bytes takes a search, which only a small table gets.
const SEARCHED_BLOCKS: usize = 512;

type Bytes = [u8; LENGTH];

/// A marker in the next live block.
struct Marked {
    address: usize,
    marker: Bytes,
    replaced: Bytes,
}

#[derive(Default)]
pub(crate) struct OverRead {
    marked: Option<Marked>,
    /// What follows the old block's usable bytes, if the subject tells where those end.
    beyond: Option<Bytes>,
    /// In a repeated run, what the new block's place held before the call.
    before: Option<Bytes>,
}

fn bytes_at(heap: &mut Instance, address: usize) -> Option<&mut Bytes> {
    let range = address..address.checked_add(LENGTH)?;
    heap.arena.region_of(&range)?;
    heap.arena.bytes(range).first_chunk_mut()
}

/// The usable bytes of the first live block after `live`.
fn next_block(heap: &Instance, model: &Model, live: &Live) -> Option<Range<usize>> {
    let region = heap.arena.region_of(&live.extent)?;
    let start = Some(model.shadow.gap_from(live.extent.end, region.end).end)
        .filter(|&start| start < region.end)?;
    match model.shadow.has_footprints {
        false => Some(start..model.shadow.end_of_block_at(start)),
        true if heap.blocks().len() > SEARCHED_BLOCKS => None,
        true => model
            .shadow
            .iter()
            .find(|(_, next)| next.extent.start == start)
            .map(|(_, next)| next.usable.clone()),
    }
}

fn over_read(heap: &Instance, new: &NewBlock, from: usize, offset: usize, source: &str) -> Step {
    let read = from..from + LENGTH;
    let message =
        format!("resizing block {BLOCK} copied bytes {}, which {source}", heap.place(&read));
    let fault = heap.fault(Kind::OverRead, message).naming(new.request.id).at(heap.span(&read));
    Err(fault.seen_by(Evidence::Copied { offset }).into())
}

impl OverRead {
    fn unmark(&mut self, heap: &mut Instance) -> Option<Marked> {
        let marked = self.marked.take()?;
        *bytes_at(heap, marked.address)? = marked.replaced;
        Some(marked)
    }

    #[inline(never)]
    fn judge(&mut self, heap: &mut Instance, model: &mut Model, new: NewBlock) -> Step {
        let (Some(old), start) = (&new.old, new.block.address()) else { return Ok(()) };
        if let Some(Marked { address, marker, .. }) = self.unmark(heap)
            && let offset = address - old.usable.start
            && bytes_at(heap, start.saturating_add(offset)).is_some_and(|found| *found == marker)
        {
            return over_read(heap, &new, address, offset, "belong to another live block");
        }
        let (offset, stage) = (old.usable.len(), heap.status.stage());
        let is_apart = new.live.usable.end <= old.usable.start || old.usable.end + LENGTH <= start;
        if let Some(beyond) =
            self.beyond.take().filter(|beyond| is_apart && *beyond != [beyond[0]; LENGTH])
            && bytes_at(heap, start + offset).is_some_and(|found| *found == beyond)
            && let Stage::Op(index) = stage
        {
            let suspicion =
                Suspicion { index, offset: (start + offset).wrapping_sub(heap.start()) };
            let changed =
                |before: Bytes| before.iter().zip(beyond).filter(|(old, new)| *old != new).count();
            if model.watched == Some(suspicion)
                && self.before.take().is_some_and(|before| changed(before) > LENGTH / 2)
            {
                return over_read(heap, &new, old.usable.end, offset, "lie beyond its usable size");
            }
            model.suspicion.get_or_insert(suspicion);
        }
        Ok(())
    }
}

impl Check for OverRead {
    fn resizing(
        &mut self,
        heap: &mut Instance,
        model: &mut Model,
        id: BlockId,
        live: &Live,
        size: usize,
    ) -> Step {
        // The bytes that a copy of the new size would read, and write inside the new block.
        let is_read = |address: usize| address + LENGTH <= live.usable.start.saturating_add(size);
        self.beyond = None;
        self.before = None;
        if !heap.contract().addressable || live.usable.is_empty() || !is_read(live.usable.end) {
            return Ok(());
        }
        // This never repeats in a process, and a new process has fresh memory.
        let calls = heap.calls();
        if let Some(next) =
            next_block(heap, model, live).filter(|next| next.len() >= LENGTH && is_read(next.start))
            && let Some(bytes) = bytes_at(heap, next.start)
        {
            let marker = calls.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes();
            let replaced = std::mem::replace(bytes, marker);
            self.marked = Some(Marked { address: next.start, marker, replaced });
        }
        if heap.granted_size(id).is_some() && heap.dialect().has_exact_usable_sizes() {
            self.beyond = bytes_at(heap, live.usable.end).copied();
            let watched =
                model.watched.filter(|watched| heap.status.stage() == Stage::Op(watched.index));
            self.before = watched.and_then(|watched| {
                bytes_at(heap, heap.start().wrapping_add(watched.offset)).copied()
            });
        }
        Ok(())
    }

    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, model: &mut Model, new: &mut NewBlock) -> Step {
        if new.old.is_none() { Ok(()) } else { self.judge(heap, model, new.clone()) }
    }

    fn refused(&mut self, heap: &mut Instance, model: &mut Model, _: &Request) -> Step {
        self.skipped(heap, model)
    }

    fn skipped(&mut self, heap: &mut Instance, _: &mut Model) -> Step {
        self.unmark(heap);
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        let judges = [Action::Realloc, Action::Resize];
        listing.add_for(
            &judges,
            "over-reads",
            heap.contract().addressable,
            Some("addressable=yes"),
        );
        Ok(())
    }
}
