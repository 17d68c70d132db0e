//! From an operation to a call that the contract allows. What the subject answers is not judged.

use std::ptr::NonNull;

use heapfuzz_allocators::Unsupported;
use serde::{Deserialize, Serialize};

use super::{Block, Instance, Observer, Request, Step};
use crate::memory::Garbage;
use crate::model::{BlockId, Call, Limits, Op, Shape, Side, Skip};

/// What became of one operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    /// The subject did it.
    Done,
    /// The subject would not.
    Refused,
    /// Its block's allocation was refused or skipped.
    NoBlock,
    /// It is outside the contract.
    Skipped(Skip),
}

/// What the subject returned for a request, or why it was not asked.
type Answer = Result<Option<NonNull<u8>>, Skip>;

fn lacks(call: Call) -> impl Fn(Unsupported) -> Skip {
    move |Unsupported| Skip::Unsupported(call)
}

impl Instance {
    /// Replaces the heap with a new one, with no observer.
    pub fn build_unobserved(&mut self, shape: Shape) -> Step<Effect> {
        self.build(shape, Garbage::AtEnds, &mut ())
    }

    /// Applies an operation with no observer.
    #[inline]
    pub fn apply_unobserved(&mut self, op: Op) -> Step<Effect> {
        self.apply(&op, &mut ())
    }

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
        self.arena.clear()?;
        let region = self.arena.push(shape, Side::Above, 1, garbage)?;
        (self.shape, self.total) = (shape, shape.size);
        self.growth.clear();
        observer.building(region.clone())?;
        self.note_offer();
        self.announce(Call::Build);
        // SAFETY: the contract allows the region, and the arena keeps it for this heap alone until
        // the next build, which destroys this heap first.
        self.heap = unsafe { self.subject.build(self.arena.pointer(region.start), shape.size) };
        observer.offered(self, self.exists().then_some(region))?;
        Ok(if self.exists() { Effect::Done } else { Effect::Refused })
    }

    /// Applies an operation to the heap, which must exist.
    #[inline(always)]
    pub(crate) fn apply(&mut self, op: &Op, observer: &mut impl Observer) -> Step<Effect> {
        if self.recording {
            self.journal.record(*op);
        }
        // The two usual operations are inlined, and spared a jump table.
        if let Op::Free { block } = *op {
            self.free(block, observer)
        } else if let Op::Alloc { block, size, align, zeroed: false } = *op {
            self.allocate(Request::new(block, size, align), observer)
        } else {
            self.apply_any(*op, observer)
        }
    }

    #[inline(never)]
    fn apply_any(&mut self, op: Op, observer: &mut impl Observer) -> Step<Effect> {
        match op {
            Op::Alloc { block, size, align, zeroed } => {
                self.allocate(Request { zeroed, ..Request::new(block, size, align) }, observer)
            }
            Op::AllocAt { block, size, align, zeroed, at } => {
                let at = Some(self.start().wrapping_add(at));
                self.allocate(Request { zeroed, at, ..Request::new(block, size, align) }, observer)
            }
            Op::Free { block } => self.free(block, observer),
            Op::Realloc { block, size } => self.reallocate(block, size, observer),
            Op::Extend { .. } | Op::Region(..) => self.grow(op, observer),
        }
    }

    #[inline(always)]
    fn allocate(&mut self, request: Request, observer: &mut impl Observer) -> Step<Effect> {
        let answer = self.ask_for(request);
        self.take_answer(request, answer, observer)
    }

    #[inline(always)]
    fn ask_for(&mut self, Request { size, align, zeroed, at, .. }: Request) -> Answer {
        let layout = self.contract().layout(size, align)?;
        let call = match at {
            None if zeroed => Call::AllocateZeroed,
            None => Call::Allocate,
            Some(_) if zeroed => return Err(Skip::Unsupported(Call::AllocateZeroed)),
            // Larger alignments would depend on where the arena is.
            Some(_) if align.bytes() > self.arena.span() => return Err(Skip::Align),
            Some(at) if !at.is_multiple_of(align.bytes()) => return Err(Skip::MisalignedAddress),
            Some(_) => Call::AllocateAt,
        };
        let heap = self.enter(call);
        // SAFETY: the contract allows the layout.
        unsafe {
            match at {
                Some(address) => heap.allocate_at(address, layout).map_err(lacks(call)),
                None if zeroed => heap.allocate_zeroed(layout).map_err(lacks(call)),
                None => Ok(heap.allocate(layout)),
            }
        }
    }

    #[inline(always)]
    fn take_answer(
        &mut self,
        request: Request,
        answer: Answer,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        let block = match answer {
            Ok(Some(pointer)) => Block { pointer, size: request.size, align: request.align },
            Ok(None) => return observer.refused(self, &{ request }).map(|()| Effect::Refused),
            Err(skip) => return Ok(Effect::Skipped(skip)),
        };
        match self.blocks.get_mut(request.id as usize) {
            Some(slot) => *slot = Some(block),
            None => {
                self.blocks.resize(request.id as usize, None);
                self.blocks.push(Some(block));
            }
        }
        observer.granted(self, request, block).map(|()| Effect::Done)
    }

    #[inline(always)]
    fn free(&mut self, id: BlockId, observer: &mut impl Observer) -> Step<Effect> {
        let Some(block) = self.forget(id) else { return Ok(Effect::NoBlock) };
        observer.freeing(self, id)?;
        // SAFETY: the block was in the table, so it is live in this heap with this layout.
        unsafe { self.enter(Call::Free).deallocate(block.pointer, block.layout()) };
        Ok(Effect::Done)
    }

    fn reallocate(
        &mut self,
        id: BlockId,
        size: usize,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        let Some(old) = self.block(id) else { return Ok(Effect::NoBlock) };
        observer.resizing(self, id)?;
        let request = Request { old: Some(old), ..Request::new(id, size, old.align) };
        // C lets a realloc to zero bytes free the block or not, so no trace may ask for it.
        let allowed =
            if size == 0 { Err(Skip::ZeroSize) } else { self.contract().layout(size, old.align) };
        let answer = allowed.and_then(|_| {
            // SAFETY: the block is live in this heap with this layout, and the new size is allowed.
            unsafe { self.enter(Call::Realloc).reallocate(old.pointer, old.layout(), size) }
                .map_err(lacks(Call::Realloc))
        });
        self.take_answer(request, answer, observer)
    }

    fn grow(&mut self, op: Op, observer: &mut impl Observer) -> Step<Effect> {
        observer.growing(self)?;
        let last = self.arena.newest();
        let answer = match op {
            Op::Extend { by } if by > self.arena.room_to_extend() => Err(Skip::NoRoom),
            Op::Extend { by } if self.contract().allows_extension(by, last.len(), self.total) => {
                self.arena.set_end(last.end + by)?;
                self.note_offer();
                // SAFETY: the contract allows it, the arena has just made the bytes this heap's,
                // and the region's pointer is valid for the whole arena.
                let answer = unsafe { self.enter(Call::Extend).extend(by) };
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
                let answer = unsafe { self.enter(Call::AddRegion).add_region(start, shape.size) };
                if answer != Ok(true) {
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
        self.offered = (self.regions().len() - 1, self.arena.newest());
        self.publish_bounds();
    }

    fn publish_bounds(&self) {
        self.status.heap_start.set(self.start() as u64);
        self.status.heap_bottom.set(self.regions().first().map_or(0, |low| low.start as u64));
        self.status.heap_end.set(self.regions().last().map_or(0, |last| last.end as u64));
    }
}
