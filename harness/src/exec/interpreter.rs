//! From an operation to a call that the contract allows. What the subject answers is not judged.

use heapfuzz_allocators::CCall;
use serde::{Deserialize, Serialize};

use super::requests::{Answer, lacks};
use super::{Block, Instance, Observer, Request, Step};
use crate::memory::Garbage;
use crate::model::{Align, BlockId, Call, Limits, Op, Shape, Side, Skip};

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
        let start = self.arena.pointer(region.start);
        // SAFETY: the contract allows the region, and the arena keeps it for this heap alone until
        // the next build, which destroys this heap first.
        self.heap =
            self.watched(Call::Build, |this| unsafe { this.subject.build(start, shape.size) });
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
        let (request, answer) = match op {
            Op::Alloc { block, size, align, zeroed } => {
                return self
                    .allocate(Request { zeroed, ..Request::new(block, size, align) }, observer);
            }
            Op::AllocAt { block, size, align, zeroed, at } => {
                let at = Some(self.start().wrapping_add(at));
                return self.allocate(
                    Request { zeroed, at, ..Request::new(block, size, align) },
                    observer,
                );
            }
            Op::Free { block } => return self.free(block, observer),
            Op::Realloc { block, size } | Op::Resize { block, size, .. } => {
                let Some(old) = self.block(block) else { return Ok(Effect::NoBlock) };
                observer.resizing(self, block, size)?;
                let request = Request { old: Some(old), ..Request::new(block, size, old.align) };
                match op {
                    Op::Resize { align, zeroed, .. } => {
                        let request = Request { align, zeroed, ..request };
                        (request, self.ask_to_resize(old, request))
                    }
                    _ => (
                        Request { align: self.realloc_align(old), ..request },
                        self.ask_to_realloc(old, size),
                    ),
                }
            }
            Op::Calloc { block, count, size } => {
                let bytes = count.saturating_mul(size);
                let request = Request { zeroed: true, ..Request::new(block, bytes, Align::ONE) };
                (request, self.ask_in_c(request, CCall::Calloc { count, size }))
            }
            Op::AllocVia { block, size, align, via } => {
                let request = Request::new(block, size, align);
                (request, self.ask_via(request, via))
            }
            Op::FreeNull => {
                // SAFETY: this call has no conditions.
                let answer =
                    self.call(Call::FreeNull, |heap| unsafe { heap.call_c(CCall::FreeNull) });
                return Ok(answer
                    .map_or(Effect::Skipped(Skip::Unsupported(Call::FreeNull)), |_| Effect::Done));
            }
            Op::Reset => return self.reset(observer),
            Op::Extend { .. } | Op::Region(..) => return self.grow(op, observer),
            Op::Fail { .. } => return Ok(Effect::Skipped(Skip::Unsupported(Call::Backing))),
            Op::Thread(_) | Op::Exit(_) | Op::Race | Op::Join => {
                return Ok(Effect::Skipped(Skip::Unsupported(Call::Thread)));
            }
            #[cfg(target_pointer_width = "32")]
            Op::TooWide(_) => return Ok(Effect::Skipped(Skip::WordSize)),
        };
        self.take_answer(request, answer, observer)
    }

    #[inline(always)]
    fn allocate(&mut self, request: Request, observer: &mut impl Observer) -> Step<Effect> {
        let answer = self.ask_for(request);
        self.take_answer(request, answer, observer)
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
            Err(skip) => return observer.skipped(self).map(|()| Effect::Skipped(skip)),
        };
        match self.blocks.get_mut(request.id as usize) {
            Some(slot) => *slot = Some(block),
            None => {
                self.blocks.resize(request.id as usize, None);
                self.blocks.push(Some(block));
            }
        }
        let judged = observer.granted(self, request, block);
        // No heap holds this much, and no layout could free it.
        if request.size > isize::MAX as usize + 1 - request.align.bytes() {
            self.forget(request.id);
        }
        judged.map(|()| Effect::Done)
    }

    #[inline(always)]
    fn free(&mut self, id: BlockId, observer: &mut impl Observer) -> Step<Effect> {
        let Some(block) = self.forget(id) else { return Ok(Effect::NoBlock) };
        observer.freeing(self, id)?;
        self.give_back(block);
        Ok(Effect::Done)
    }

    /// The trace takes its blocks for ended, so a subject with no reset has them freed one by one.
    fn reset(&mut self, observer: &mut impl Observer) -> Step<Effect> {
        let mut ended: Vec<Block> = Vec::new();
        for id in 0..self.blocks.len() as BlockId {
            if let Some(block) = self.forget(id) {
                observer.freeing(self, id)?;
                ended.push(block);
            }
        }
        // SAFETY: the table holds no block now.
        if self.call(Call::Reset, |heap| unsafe { heap.reset() }).is_ok() {
            return Ok(Effect::Done);
        }
        ended.into_iter().for_each(|block| self.give_back(block));
        Ok(Effect::Skipped(Skip::Unsupported(Call::Reset)))
    }

    /// `block` has just been taken from the table.
    #[inline(always)]
    fn give_back(&mut self, block: Block) {
        // SAFETY: the block was in the table, so it is live in this heap with this layout.
        self.call(Call::Free, |heap| unsafe { heap.deallocate(block.pointer, block.layout()) });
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
