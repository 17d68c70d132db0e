//! Building a heap, and giving it more bytes.

use std::ops::Range;

use heapfuzz_allocators::Unsupported;

use super::instance::Offer;
use super::{Effect, Instance, Observer, Step};
use crate::error::Resource;
use crate::memory::{Caller, Garbage};
use crate::model::{Call, Limits, Op, Shape, Side, Skip};

impl Instance {
    /// Replaces the heap with a new one.
    pub(crate) fn build(
        &mut self,
        shape: Shape,
        garbage: Garbage,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        self.destroy();
        if self.recording {
            self.journal.restart(shape);
        }
        if !self.contract().allows_region(shape, 0) {
            return Ok(Effect::Skipped(Skip::Heap));
        }
        self.attach()?;
        self.shape = shape;
        self.is_indirect = self.store.is_some();
        self.growth.clear();
        self.seams.clear();
        self.has_late_seam = false;
        for call in &self.status.thread_calls {
            call.end();
        }
        let region = self.subject.memory().reset(&mut self.arena, shape, garbage)?;
        self.start = region.start;
        self.count_total();
        observer.building(region.clone(), self.memory().may_stray())?;
        self.note_offer(self.arena.newest());
        self.last_region = region.clone();
        let start = self.arena.pointer(region.start);
        self.heap = self.watched_as(Caller::SetUp, Call::Build, |this| {
            // SAFETY: the contract allows the region, and the arena keeps it for this heap alone
            // until the next build, which destroys this heap first.
            unsafe { this.subject.build(start, shape.size) }
        });
        if let Some(store) = self.store
            && self.exists()
        {
            self.start_quota(store);
        }
        observer.offered(self, self.exists().then_some(region))?;
        Ok(if self.exists() { Effect::Done } else { Effect::Refused })
    }

    /// Runs an `Extend`, a `Region` or a `Touching`.
    pub(super) fn grow(&mut self, op: Op, observer: &mut impl Observer) -> Step<Effect> {
        if !self.takes_regions() {
            return Ok(Effect::Skipped(Skip::Unsupported(Call::AddRegion)));
        }
        observer.growing(self)?;
        let effect = match op {
            Op::Extend { by } => self.extend(by)?,
            Op::Region(shape, side) => self.add_region(shape, side, observer)?,
            Op::Touching { size, side } => self.add_touching(size, side, observer)?,
            _ => Effect::Skipped(Skip::Growth),
        };
        self.publish_bounds();
        if effect == Effect::Done {
            let added = op.size().unwrap_or(0);
            self.last_region = self.offer.region.clone();
            let end = self.last_region.end;
            self.total += added;
            self.growth.push(op);
            observer.offered(self, Some(end - added..end))?;
        } else if effect == Effect::Refused {
            observer.offered(self, None)?;
        }
        Ok(effect)
    }

    fn extend(&mut self, by: usize) -> Step<Effect> {
        let last = self.last_region.clone();
        if by > self.arena.room_to_extend() || self.seams.contains(&last.end) {
            return Ok(Effect::Skipped(Skip::NoRoom));
        } else if !self.contract().allows_extension(by, last.len(), self.total) {
            return Ok(Effect::Skipped(Skip::Growth));
        }
        self.arena.set_end(last.end + by).map_err(Resource::Heap.lacking())?;
        self.note_offer(last.start..last.end + by);
        // SAFETY: the contract allows it, the arena has just made the bytes this heap's, and the
        // region's pointer is valid for the whole arena.
        let answer = self.call(Call::Extend, |heap| unsafe { heap.extend(by) });
        if answer != Ok(true) {
            self.arena.set_end(last.end).map_err(Resource::Heap.lacking())?;
        }
        Ok(effect_of(answer, Call::Extend))
    }

    fn add_region(
        &mut self,
        shape: Shape,
        side: Side,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        if !self.contract().allows_region(shape, self.total) {
            return Ok(Effect::Skipped(Skip::Growth));
        }
        let align = self.contract().heap_align;
        let region = self
            .arena
            .push(shape, side, align, Garbage::Everywhere)
            .map_err(Resource::Heap.lacking())?;
        let start = self.arena.pointer(region.start);
        self.note_offer(region);
        // SAFETY: the contract allows it, and the arena has just made it this heap's.
        let answer =
            self.call(Call::AddRegion, |heap| unsafe { heap.add_region(start, shape.size) });
        if answer != Ok(true) {
            // Its guards are about to go with it.
            observer.growing(self)?;
            self.arena.pop().map_err(Resource::Heap.lacking())?;
        }
        Ok(effect_of(answer, Call::AddRegion))
    }

    /// The arena takes the new region for a part of the one that it touches.
    fn add_touching(
        &mut self,
        size: usize,
        side: Side,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        let old = self.arena.newest();
        let region = match self.place_touching(size, side) {
            Ok(region) => region,
            Err(skip) => return Ok(Effect::Skipped(skip)),
        };
        let seam = if side == Side::Above { region.start } else { region.end };
        self.move_edge(side, &region)?;
        let index = self.seams.partition_point(|&other| other < seam);
        self.seams.insert(index, seam);
        let start = self.arena.pointer(region.start);
        self.note_offer(region);
        // SAFETY: the contract allows it, and the arena has just made it this heap's.
        let answer = self.call(Call::AddRegion, |heap| unsafe { heap.add_region(start, size) });
        if answer == Ok(true) {
            self.has_late_seam |= !self.blocks.is_empty();
        } else {
            // Its guard is about to go with it.
            observer.growing(self)?;
            self.seams.remove(index);
            self.move_edge(side, &old)?;
        }
        Ok(effect_of(answer, Call::AddRegion))
    }

    fn place_touching(&self, size: usize, side: Side) -> Result<Range<usize>, Skip> {
        let contract = self.contract();
        if !contract.touching_regions {
            return Err(Skip::Touching);
        } else if size == 0 || !contract.allows_region(Shape { size, offset: 0 }, self.total) {
            return Err(Skip::Growth);
        }
        let neighbour = self.arena.newest();
        let start = match side {
            Side::Above if size <= self.arena.room_to_extend() => neighbour.end,
            Side::Below if size <= self.arena.room_below() => neighbour.start - size,
            _ => return Err(Skip::NoRoom),
        };
        if !start.is_multiple_of(contract.heap_align) {
            return Err(Skip::Growth);
        }
        Ok(start..start + size)
    }

    /// Makes the arena's newest region reach as far to that side as `region` does.
    fn move_edge(&mut self, side: Side, region: &Range<usize>) -> Step {
        let moved = match side {
            Side::Above => self.arena.set_end(region.end),
            Side::Below => self.arena.set_start(region.start),
        };
        Ok(moved.map_err(Resource::Heap.lacking())?)
    }

    /// Notes the region that the subject is about to be offered.
    fn note_offer(&mut self, region: Range<usize>) {
        let earlier_regions = (self.regions().len() + self.seams.len()).saturating_sub(1);
        let touches_another =
            self.seams.contains(&region.start) || self.seams.contains(&region.end);
        self.offer = Offer { region, earlier_regions, touches_another };
        self.publish_bounds();
    }

    fn publish_bounds(&self) {
        let bounds = self.memory().bounds(&self.arena);
        self.status.heap_start.set(self.start as u64);
        self.status.heap_bottom.set(bounds.start as u64);
        self.status.heap_end.set(bounds.end as u64);
    }
}

/// What became of an offer of more bytes.
fn effect_of(answer: Result<bool, Unsupported>, call: Call) -> Effect {
    match answer {
        Ok(true) => Effect::Done,
        Ok(false) => Effect::Refused,
        Err(Unsupported) => Effect::Skipped(Skip::Unsupported(call)),
    }
}
