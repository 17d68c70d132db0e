//! Building a heap, and giving it more bytes.

use heapfuzz_allocators::Contract;

use super::own_memory::as_caller;
use super::requests::lacks;
use super::{Effect, Instance, Observer, Step};
use crate::memory::{Caller, Garbage};
use crate::model::{Call, Limits, Op, Shape, Side, Skip};
use crate::subject::Subject;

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
        let Contract { owns_memory, has_backing, .. } = *self.contract();
        (self.shape, self.total, self.is_indirect) = (shape, shape.size, has_backing);
        self.growth.clear();
        self.status.thread_calls.iter().for_each(|call| call.set(0));
        let region = if owns_memory {
            self.own_area()
        } else {
            self.arena.clear()?;
            self.arena.push(shape, Side::Above, 1, garbage)?
        };
        observer.building(region.clone(), has_backing)?;
        self.note_offer();
        let start = self.arena.pointer(region.start);
        // SAFETY: the contract allows the region, and the arena keeps it for this heap alone until
        // the next build, which destroys this heap first.
        let build = |subject: &Subject| unsafe { subject.build(start, shape.size) };
        self.heap =
            self.watched(Call::Build, |this| as_caller(Caller::SetUp, || build(&this.subject)));
        if has_backing && self.exists() {
            self.start_quota();
        }
        observer.offered(self, self.exists().then_some(region))?;
        Ok(if self.exists() { Effect::Done } else { Effect::Refused })
    }

    /// Runs an `Extend` or a `Region`.
    pub(super) fn grow(&mut self, op: Op, observer: &mut impl Observer) -> Step<Effect> {
        if self.contract().owns_memory {
            return Ok(Effect::Skipped(Skip::Unsupported(Call::AddRegion)));
        }
        observer.growing(self)?;
        let last = self.arena.newest();
        let answer = match op {
            Op::Extend { by } if by > self.arena.room_to_extend() => Err(Skip::NoRoom),
            Op::Extend { by } if self.contract().allows_extension(by, last.len(), self.total) => {
                self.arena.set_end(last.end + by)?;
                self.note_offer();
                // SAFETY: the contract allows it, the arena has just made the bytes this heap's,
                // and the region's pointer is valid for the whole arena.
                let answer = self.call(Call::Extend, |heap| unsafe { heap.extend(by) });
                if answer != Ok(true) {
                    self.arena.set_end(last.end)?;
                }
                answer.map_err(lacks(Call::Extend))
            }
            Op::Region(shape, side) if self.contract().allows_region(shape, self.total) => {
                let align = self.contract().heap_align;
                let region = self.arena.push(shape, side, align, Garbage::Everywhere)?;
                let start = self.arena.pointer(region.start);
                self.note_offer();
                // SAFETY: the contract allows it, and the arena has just made it this heap's.
                let answer = self
                    .call(Call::AddRegion, |heap| unsafe { heap.add_region(start, shape.size) });
                if answer != Ok(true) {
                    // Its guards are about to go with it.
                    observer.growing(self)?;
                    self.arena.pop()?;
                }
                answer.map_err(lacks(Call::AddRegion))
            }
            _ => Err(Skip::Growth),
        };
        self.publish_bounds();
        match answer {
            Ok(true) => {
                let (added, end) = (op.size().unwrap_or(0), self.arena.newest().end);
                self.total += added;
                self.growth.push(op);
                observer.offered(self, Some(end - added..end)).map(|()| Effect::Done)
            }
            Ok(false) => observer.offered(self, None).map(|()| Effect::Refused),
            Err(skip) => Ok(Effect::Skipped(skip)),
        }
    }

    /// Notes the newest region, which the subject is about to be offered.
    fn note_offer(&mut self) {
        self.offered = (self.regions().len().saturating_sub(1), self.arena.newest());
        self.publish_bounds();
    }

    fn publish_bounds(&self) {
        self.status.heap_start.set(self.start() as u64);
        let (lowest, highest) = (self.regions().first(), self.regions().last());
        let bounds = match self.contract().has_backing {
            true => self.arena.window_for_backing(),
            false => lowest.map_or(0, |low| low.start)..highest.map_or(0, |high| high.end),
        };
        self.status.heap_bottom.set(bounds.start as u64);
        self.status.heap_end.set(bounds.end as u64);
    }
}
