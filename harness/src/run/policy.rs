//! The subject's promises: which requests fit, and where they go.

use std::alloc::Layout;
use std::ops::Range;

use super::{Effect, Evidence, Runner, Step};
use crate::text::counted;
use crate::trace::Align;
use crate::{Kind, Placement, Recovers, ranges};

/// Looking through the gaps costs a step for each live block. A run may spend this many steps and
/// a few more per operation, so all requests are judged in a run of usual size, and a sample where
/// thousands of blocks are live.
const GAP_STEPS_PER_RUN: usize = 1 << 18;
const GAP_STEPS_PER_OP: usize = 4;

/// A size, an alignment and perhaps an address.
pub(super) type Request = (usize, Align, Option<usize>);

impl Runner {
    /// Lists the gaps between footprints and overhead in `scratch.gaps`, if that is affordable.
    fn list_gaps(&mut self) -> Step<bool> {
        let known = self.state.has_footprints || self.state.tally.granted == 0;
        let steps = self.state.gap_steps + self.shadow.count + self.scratch.overhead.len();
        if !known || steps > GAP_STEPS_PER_RUN + GAP_STEPS_PER_OP * self.state.index {
            return Ok(false);
        }
        self.state.gap_steps = steps;
        self.refresh_overhead()?;
        self.scratch.gaps.clear();
        for region in self.rig.arena.regions() {
            for gap in self.shadow.gaps(region.clone()) {
                self.scratch.gaps.extend(ranges::without(gap, &self.scratch.overhead));
            }
        }
        Ok(true)
    }

    fn promises(
        &mut self,
        gap: &Range<usize>,
        size: usize,
        align: Align,
        at: Option<usize>,
    ) -> bool {
        let base = self.rig.arena.base_address();
        gap.len() >= size
            && Layout::from_size_align(size, align.bytes()).is_ok_and(|layout| {
                self.rig.promises_fit(base + gap.start..base + gap.end, layout, at)
            })
    }

    /// The first listed gap that is `wanted` and promises to serve the request.
    fn promising_gap(
        &mut self,
        (size, align, at): Request,
        wanted: impl Fn(&Range<usize>) -> bool,
    ) -> Option<Range<usize>> {
        (0..self.scratch.gaps.len()).find_map(|index| {
            let gap = self.scratch.gaps[index].clone();
            (wanted(&gap) && self.promises(&gap, size, align, at)).then_some(gap)
        })
    }

    #[inline(never)]
    pub(super) fn refused(&mut self, size: usize, align: Align, at: Option<usize>) -> Step<Effect> {
        self.state.tally.refused += 1;
        let request = (size, align, at.map(|at| self.rig.start_address().wrapping_add(at)));
        if size > self.rig.total() - self.shadow.bytes || !self.list_gaps()? {
            return Ok(Effect::Refused);
        }
        let Some(gap) = self.promising_gap(request, |_| true) else { return Ok(Effect::Refused) };
        self.check_lost_or_split(&gap, request)?;
        let (bytes, place) = (counted(size, "byte"), self.place(&gap));
        let message =
            format!("a request for {bytes} was refused although it fits the gap at {place}");
        let fault = self.fault(Kind::FalseOom, message).at(self.span(&gap));
        Err(fault.seen_by(Evidence::Refusal).into())
    }

    /// Judges the refusal of a region or an extension.
    pub(super) fn declined(&self) -> Step {
        let Some(size) = self.rig.promised_offer() else { return Ok(()) };
        let message =
            format!("a region of {} was declined although it is promised", counted(size, "byte"));
        Err(self.fault(Kind::FalseOom, message).seen_by(Evidence::Refusal).into())
    }

    /// A gap may have been passed over because the allocator has lost part of it, or holds it as
    /// unmerged pieces. That is a leak, and the broken promise only its symptom.
    fn check_lost_or_split(&mut self, gap: &Range<usize>, request: Request) -> Step {
        self.check_walk()?;
        let (size, align, at) = request;
        let inside = |piece: &&Range<usize>| gap.start <= piece.start && piece.end <= gap.end;
        let pieces: Vec<Range<usize>> = self.scratch.free.iter().filter(inside).cloned().collect();
        if self.rig.contract().recovers != Recovers::Full
            || pieces.len() < 2
            || pieces.iter().any(|piece| self.promises(piece, size, align, at))
        {
            return Ok(());
        }
        let lost = gap.len() - pieces.iter().map(Range::len).max().unwrap_or(0);
        let (place, count) = (self.place(gap), pieces.len());
        let message =
            format!("the free bytes at {place} are {count} neighbours that did not merge");
        let seam = pieces[1].start..pieces[1].start;
        let fault = self.fault(Kind::Leak, message).losing(lost).at(self.span(&seam));
        Err(fault.seen_by(Evidence::Refusal).into())
    }

    /// Judges a new block that is not in the shadow model yet. An address asked for is an offset.
    #[inline(never)]
    pub(super) fn check_placement(
        &mut self,
        address: usize,
        extent: Range<usize>,
        request: Request,
    ) -> Step {
        if let (_, _, Some(at)) = request {
            return match address.wrapping_sub(self.rig.start_address()) == at {
                true => Ok(()),
                false => self.misplaced(address, &extent, format!("offset {at} was asked for")),
            };
        }
        if extent.is_empty() || !self.list_gaps()? {
            return Ok(());
        }
        let holds = |gap: &&Range<usize>| gap.contains(&extent.start);
        let Some(chosen) = self.scratch.gaps.iter().find(holds).cloned() else { return Ok(()) };
        let (better, policy) = match self.rig.contract().placement {
            Placement::FirstFit => {
                (self.promising_gap(request, |gap| gap.start < chosen.start), "first")
            }
            _ => (self.promising_gap(request, |gap| gap.len() < chosen.len()), "best"),
        };
        let Some(better) = better else { return Ok(()) };
        self.state.passed_over = Some((better.clone(), request));
        let reason = format!("{policy} fit is the gap at {}", self.place(&better));
        self.misplaced(address, &better, reason)
    }

    /// Looks for a leak behind a broken placement, once the block is in the shadow model.
    pub(super) fn check_passed_over(&mut self) -> Step {
        match self.state.passed_over.take() {
            Some((gap, request)) => self.check_lost_or_split(&gap, request),
            None => self.check_walk(),
        }
    }

    /// Judges a realloc that ended at `now`, or was refused.
    pub(super) fn check_realloc_in_place(
        &mut self,
        address: usize,
        extent: &Range<usize>,
        size: usize,
        align: Align,
        now: Option<usize>,
    ) -> Step {
        let promised = self.rig.contract().realloc_in_place && self.state.has_footprints;
        let Some(region) =
            self.rig.arena.region_of(extent).filter(|_| promised && now != Some(address))
        else {
            return Ok(());
        };
        let room = extent.start..self.shadow.gap_from(extent.end, region.end).end;
        if now.is_none() {
            self.refresh_overhead()?;
        }
        let room = ranges::without(room, &self.scratch.overhead).next().unwrap_or_default();
        if room.start != extent.start || !self.promises(&room, size, align, Some(address)) {
            return Ok(());
        }
        let reason = format!("it fits where it was, in {}", self.place(&room));
        match now {
            Some(now) => self.misplaced(now, &room, reason),
            None => {
                self.check_walk()?;
                let fault =
                    self.fault(Kind::FalseOom, format!("a realloc was refused although {reason}"));
                Err(fault.at(self.span(&room)).seen_by(Evidence::Refusal).into())
            }
        }
    }

    fn misplaced(&self, address: usize, concerned: &Range<usize>, reason: String) -> Step {
        let offset = address.wrapping_sub(self.rig.start_address()) as i64;
        let message = format!("the block was placed at offset {offset} although {reason}");
        let fault = self.fault(Kind::BrokenPolicy, message).at(self.span(concerned));
        Err(fault.seen_by(Evidence::Placement(offset)).into())
    }
}
