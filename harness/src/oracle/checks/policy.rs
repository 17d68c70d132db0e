//! The subject's promises hold: which requests and regions it takes, and where blocks go.

use std::alloc::Layout;
use std::ops::Range;

use heapfuzz_allocators::{Placement, Recovers};

use crate::exec::{Evidence, Fault, Instance, Request, Step};
use crate::model::{Align, Kind};
use crate::oracle::check::{Check, Model, NewBlock};
use crate::oracle::listing::{Hook, Listing, PROMISED_FITS};
use crate::oracle::shadow::Live;
use crate::ranges;
use crate::text::counted;

/// Looking through the gaps costs a step for each live block. A run may spend this many steps and
/// a few more per operation, so all requests are judged in a run of usual size, and a sample where
/// thousands of blocks are live.
const GAP_STEPS_PER_RUN: u64 = 1 << 18;
const GAP_STEPS_PER_OP: u64 = 4;

#[derive(Default)]
pub(crate) struct Policy {
    gap_steps: u64,
    /// A wrong placement, and the gap that was passed over. It waits until the block is in the
    /// model, where a leak behind it can be seen.
    pending: Option<(Box<Fault>, Option<Range<usize>>)>,
}

fn promises(heap: &mut Instance, gap: &Range<usize>, request: &Request) -> bool {
    gap.len() >= request.size
        && Layout::from_size_align(request.size, request.align.bytes())
            .is_ok_and(|layout| heap.promises_fit(gap.clone(), layout, request.at))
}

fn misplaced(
    heap: &Instance,
    address: usize,
    concerned: &Range<usize>,
    reason: &str,
) -> Box<Fault> {
    let offset = heap.span(&(address..address)).start;
    let message = format!("the block was placed at offset {offset} although {reason}");
    heap.fault(Kind::BrokenPolicy, message)
        .at(heap.span(concerned))
        .seen_by(Evidence::Placement(offset))
}

fn false_oom(heap: &Instance, message: String) -> Box<Fault> {
    heap.fault(Kind::FalseOom, message).seen_by(Evidence::Refusal)
}

/// A gap may have been passed over because the allocator has lost part of it, or holds it as
/// unmerged pieces. That is a leak, and the broken promise only its symptom.
fn check_lost_or_split(
    heap: &mut Instance,
    model: &mut Model,
    gap: &Range<usize>,
    request: &Request,
) -> Step {
    model.check_walks(heap)?;
    let inside = |piece: &&Range<usize>| gap.start <= piece.start && piece.end <= gap.end;
    let pieces: Vec<Range<usize>> = model.walks.free.iter().filter(inside).cloned().collect();
    if heap.contract().recovers != Recovers::Full
        || pieces.len() < 2
        || pieces.iter().any(|piece| promises(heap, piece, request))
    {
        return Ok(());
    }
    let lost = gap.len() - pieces.iter().map(Range::len).max().unwrap_or(0);
    let (place, count) = (heap.place(gap), pieces.len());
    let message = format!("the free bytes at {place} are {count} neighbours that did not merge");
    let seam = heap.span(&(pieces[1].start..pieces[1].start));
    Err(heap
        .fault(Kind::Leak, message)
        .losing(lost)
        .unmerged(true)
        .at(seam)
        .seen_by(Evidence::Refusal)
        .into())
}

/// The room around a block, if the subject promises that a realloc stays there.
fn room_in_place(
    heap: &mut Instance,
    model: &Model,
    old: &Live,
    request: &Request,
) -> Option<Range<usize>> {
    let promised = heap.contract().realloc_in_place
        && model.shadow.has_footprints
        && heap.seams().is_empty()
        && old.usable.start.is_multiple_of(request.align.bytes());
    let region = heap.arena.region_of(&old.extent).filter(|_| promised)?;
    let room = old.extent.start..model.shadow.gap_from(old.extent.end, region.end).end;
    let room = ranges::without(room, &model.walks.overhead).next()?;
    let in_place = Request { at: Some(old.usable.start), ..*request };
    (room.start == old.extent.start && promises(heap, &room, &in_place)).then_some(room)
}

/// No heap promises to merge regions that touch.
fn cut_at_seams(gaps: &mut Vec<Range<usize>>, seams: &[usize]) {
    for &seam in seams {
        if let Some(index) = gaps.iter().position(|gap| gap.start < seam && seam < gap.end) {
            let above = seam..gaps[index].end;
            gaps[index].end = seam;
            gaps.insert(index + 1, above);
        }
    }
}

impl Policy {
    /// Lists the gaps between footprints and overhead in the model, if that is affordable.
    fn list_gaps(&mut self, heap: &mut Instance, model: &mut Model) -> Step<bool> {
        let Model { shadow, walks, gaps, .. } = model;
        let known = shadow.has_footprints || shadow.grants == 0;
        let steps = self.gap_steps + (shadow.count + walks.overhead.len()) as u64;
        if !known || steps > GAP_STEPS_PER_RUN + GAP_STEPS_PER_OP * heap.status.ops.get() {
            return Ok(false);
        }
        self.gap_steps = steps;
        walks.refresh_overhead(heap, shadow)?;
        gaps.clear();
        for gap in heap.regions().iter().flat_map(|region| shadow.gaps(region.clone())) {
            gaps.extend(ranges::without(gap, &walks.overhead));
        }
        cut_at_seams(gaps, heap.seams());
        Ok(true)
    }

    #[inline(never)]
    fn judge_placement(&mut self, heap: &mut Instance, model: &mut Model, new: NewBlock) -> Step {
        let (request, address) = (&new.request, new.block.address());
        let extent = new.live.extent;
        if let Some(old) = &new.old {
            let room =
                (address != old.usable.start).then(|| room_in_place(heap, model, old, request));
            self.pending = room.flatten().map(|room| {
                let reason = format!("it fits where it was, in {}", heap.place(&room));
                (misplaced(heap, address, &room, &reason), None)
            });
        } else if let Some(at) = request.at {
            let reason = || format!("offset {} was asked for", at.wrapping_sub(heap.start()));
            self.pending =
                (address != at).then(|| (misplaced(heap, address, &extent, &reason()), None));
        } else if !extent.is_empty()
            && heap.seams().is_empty()
            && self.list_gaps(heap, model)?
            && let Some(chosen) = model.gaps.iter().find(|gap| gap.contains(&extent.start))
        {
            let first_fit = heap.contract().placement == Placement::FirstFit;
            let is_better = |gap: &&Range<usize>| {
                if first_fit { gap.start < chosen.start } else { gap.len() < chosen.len() }
            };
            let better =
                model.gaps.iter().filter(is_better).find(|gap| promises(heap, gap, request));
            self.pending = better.map(|gap| {
                let policy = if first_fit { "first" } else { "best" };
                let reason = format!("{policy} fit is the gap at {}", heap.place(gap));
                (misplaced(heap, address, gap, &reason), Some(gap.clone()))
            });
        }
        Ok(())
    }

    #[cold]
    fn report_placement(
        &mut self,
        heap: &mut Instance,
        model: &mut Model,
        request: Request,
    ) -> Step {
        let Some((fault, passed_over)) = self.pending.take() else { return Ok(()) };
        match passed_over {
            Some(gap) => check_lost_or_split(heap, model, &gap, &request),
            None => model.check_walks(heap),
        }?;
        Err(fault.into())
    }
}

impl Check for Policy {
    fn declined(&mut self, heap: &mut Instance, _: &mut Model) -> Step {
        let Some(size) = heap.promised_offer() else { return Ok(()) };
        let bytes = counted(size, "byte");
        Err(false_oom(heap, format!("a region of {bytes} was declined although it is promised"))
            .into())
    }

    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, model: &mut Model, new: &mut NewBlock) -> Step {
        match (&new.old, new.request.at, heap.contract().placement) {
            (None, None, Placement::Any) => Ok(()),
            _ => self.judge_placement(heap, model, new.clone()),
        }
    }

    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, model: &mut Model, new: &NewBlock) -> Step {
        if self.pending.is_none() {
            Ok(())
        } else {
            self.report_placement(heap, model, new.request)
        }
    }

    fn refused(&mut self, heap: &mut Instance, model: &mut Model, request: &Request) -> Step {
        if let Some(old) = request.old.and_then(|_| model.shadow.get(request.id).cloned())
            && heap.contract().realloc_in_place
        {
            model.walks.refresh_overhead(heap, &model.shadow)?;
            if let Some(room) = room_in_place(heap, model, &old, request) {
                model.check_walks(heap)?;
                let place = heap.place(&room);
                let message =
                    format!("a realloc was refused although it fits where it was, in {place}");
                return Err(false_oom(heap, message).at(heap.span(&room)).into());
            }
        }
        if request.size > heap.total().saturating_sub(model.shadow.bytes)
            || !self.list_gaps(heap, model)?
        {
            return Ok(());
        }
        let Some(gap) = model.gaps.iter().find(|gap| promises(heap, gap, request)).cloned() else {
            return Ok(());
        };
        check_lost_or_split(heap, model, &gap, request)?;
        let (bytes, place) = (counted(request.size, "byte"), heap.place(&gap));
        let message =
            format!("a request for {bytes} was refused although it fits the gap at {place}");
        Err(false_oom(heap, message).at(heap.span(&gap)).into())
    }

    fn describe(&mut self, heap: &mut Instance, model: &mut Model, listing: &mut Listing) -> Step {
        let (region, request) = (heap.regions()[0].clone(), Request::new(0, 1, Align::ONE));
        let is_on = model.shadow.has_footprints && promises(heap, &region, &request);
        let hook = Hook::only_in_rust("footprint and promises_fit");
        listing.add(PROMISED_FITS, is_on, hook.name(heap));
        Ok(())
    }
}
