//! From an operation to a call that the contract allows. What the subject answers is not judged.

use super::requests::Answer;
use super::state::{Queued, Released, Scope};
use super::{Block, Effect, Instance, Observer, Request, Step};
use crate::memory::Garbage;
use crate::model::{Align, BlockId, Call, Limits, Op, Shape, Skip, THREADS};
use crate::subject::CCall;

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

    /// Applies an operation to the heap, which must exist.
    #[inline(always)]
    pub(crate) fn apply(&mut self, op: &Op, observer: &mut impl Observer) -> Step<Effect> {
        if self.recording {
            self.journal.record(*op);
        }
        // The two usual operations are inlined, and spared a jump table.
        if self.is_indirect {
            self.apply_in_context(*op, observer)
        } else if let Op::Free { block } = *op {
            self.free(block, observer)
        } else if let Op::Alloc { block, size, align, zeroed: false } = *op {
            self.allocate(Request::new(block, size, align), observer)
        } else {
            self.apply_any(*op, observer)
        }
    }

    /// A race or a scope that is open changes what an operation means.
    #[inline(never)]
    fn apply_in_context(&mut self, op: Op, observer: &mut impl Observer) -> Step<Effect> {
        if self.is_racing() {
            match self.queue(op, observer)? {
                Some(effect) => return Ok(effect),
                None => self.join(observer)?,
            }
        }
        if !self.scopes.is_empty() {
            return self.apply_in_scope(op, observer);
        }
        let refused_in = self.status.refused_in.get();
        let effect = self.apply_any(op, observer)?;
        if op.is_alloc() && effect == Effect::Done && self.status.refused_in.get() == refused_in {
            self.threads.is_new[usize::from(self.threads.current)] = false;
        }
        Ok(effect)
    }

    fn apply_in_scope(&mut self, op: Op, observer: &mut impl Observer) -> Step<Effect> {
        match op.block() {
            Some(id) if op.is_alloc() => {
                if let Some(scope) = self.scopes.last_mut() {
                    scope.blocks.push(id);
                }
            }
            Some(id) if self.is_of_outer_scope(id) => {
                if !matches!(op, Op::Free { .. }) {
                    return Ok(Effect::Skipped(Skip::OuterBlock));
                }
                let freed = self.release(id, observer)?;
                if let Some(scope) = self.scopes.last_mut() {
                    scope.freed.extend(freed);
                }
                return Ok(Effect::Done);
            }
            _ if op == Op::Reset => self.close_scopes(observer)?,
            _ => {}
        }
        self.apply_any(op, observer)
    }

    fn is_of_outer_scope(&self, id: BlockId) -> bool {
        self.block(id).is_some()
            && self.scopes.last().is_some_and(|scope| !scope.blocks.contains(&id))
    }

    /// Takes a block from the table, for a free that is made later.
    fn release(&mut self, id: BlockId, observer: &mut impl Observer) -> Step<Option<Released>> {
        let Some(block) = self.forget(id) else { return Ok(None) };
        observer.freeing(self, id)?;
        // SAFETY: the block was in the table.
        Ok(Some(Released { block: block.pointer, layout: unsafe { block.layout() } }))
    }

    /// Adds an operation to the race. `None` if the race must be run first: it takes only plain
    /// allocations, and frees of blocks from before it.
    fn queue(&mut self, op: Op, observer: &mut impl Observer) -> Step<Option<Effect>> {
        let call = match op {
            Op::Thread(thread) => {
                self.switch_to(thread)?;
                return Ok(Some(Effect::Queued));
            }
            Op::Alloc { block, size, align, zeroed } => {
                let Ok(layout) = self.contract().layout(size, align) else { return Ok(None) };
                Queued::Allocate { id: block, layout, zeroed, answer: None }
            }
            Op::Free { block } => {
                let Some(released) = self.release(block, observer)? else { return Ok(None) };
                Queued::Free(released)
            }
            _ => return Ok(None),
        };
        if let Some(queue) = &mut self.threads.queue {
            queue[usize::from(self.threads.current)].push(call);
        }
        Ok(Some(Effect::Queued))
    }

    /// Runs the race. Nothing is promised against a refusal in it, so those are not observed.
    fn join(&mut self, observer: &mut impl Observer) -> Step {
        for call in self.race() {
            if let Queued::Allocate { id, layout, zeroed, answer: answer @ Some(_) } = call {
                let request =
                    Request::new(id, layout.size(), Align::from_log2(layout.align().ilog2() as u8));
                self.take_answer(Request { zeroed, ..request }, Ok(answer), observer)?;
            }
        }
        Ok(())
    }

    fn enter_scope(&mut self) -> Effect {
        if self.operate(Call::Scope, |heap| heap.enter_scope()).is_err() {
            return Effect::Skipped(Skip::Unsupported(Call::Scope));
        }
        self.scopes.push(Scope::default());
        self.is_indirect = true;
        Effect::Done
    }

    fn leave_scope(&mut self, observer: &mut impl Observer) -> Step<Effect> {
        let Some(scope) = self.scopes.pop() else { return Ok(Effect::NoBlock) };
        for &id in &scope.blocks {
            self.release(id, observer)?;
        }
        // SAFETY: the scope was open, and its blocks have left the table.
        self.operate(Call::Scope, |heap| unsafe { heap.leave_scope() });
        if let Some(outer) = self.scopes.last_mut() {
            outer.freed.extend(scope.freed);
            return Ok(Effect::Done);
        }
        for Released { block, layout } in scope.freed {
            // SAFETY: the block was in the table, and is still live in the heap.
            self.operate(Call::Free, |heap| unsafe { heap.deallocate(block, layout) });
        }
        Ok(Effect::Done)
    }

    fn close_scopes(&mut self, observer: &mut impl Observer) -> Step {
        while !self.scopes.is_empty() {
            self.leave_scope(observer)?;
        }
        Ok(())
    }

    /// Ends a race, scopes and failures that are still open, and goes back to the first thread.
    pub(crate) fn wind_down(&mut self, observer: &mut impl Observer) -> Step {
        if self.is_indirect {
            self.join(observer)?;
            self.threads.current = 0;
            self.close_scopes(observer)?;
            self.fail(0);
        }
        Ok(())
    }

    fn adjoin(&mut self) -> Effect {
        let Some(store) = self.store else {
            return Effect::Skipped(Skip::Unsupported(Call::Backing));
        };
        store.let_pieces_touch();
        Effect::Done
    }

    fn fail(&mut self, calls: u8) -> Effect {
        let Some(store) = self.store else {
            return Effect::Skipped(Skip::Unsupported(Call::Backing));
        };
        store.fail(calls);
        Effect::Done
    }

    pub(crate) fn end_threads(&mut self) {
        if self.is_indirect {
            for thread in 1..THREADS {
                self.end_thread(thread);
            }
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
            Op::Realloc { block, size: 0 } if self.contract().posix => {
                return self.free_by_realloc(block, observer);
            }
            Op::Realloc { block, size }
            | Op::Resize { block, size, .. }
            | Op::Trim { block, size } => {
                return self.change_size(op, block, size, observer);
            }
            Op::BadAlign { align, via } => return self.ask_with_bad_align(align, via, observer),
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
                    self.operate(Call::FreeNull, |heap| unsafe { heap.call_c(CCall::FreeNull) });
                return Ok(answer
                    .map_or(Effect::Skipped(Skip::Unsupported(Call::FreeNull)), |_| Effect::Done));
            }
            Op::Reset => return self.reset(observer),
            Op::Extend { .. } | Op::Region(..) | Op::Touching { .. } => {
                return self.grow(op, observer);
            }
            Op::Fail { calls } => return Ok(self.fail(calls)),
            Op::Adjoin => return Ok(self.adjoin()),
            Op::Enter => return Ok(self.enter_scope()),
            Op::Leave => return self.leave_scope(observer),
            Op::Thread(_) | Op::Exit(_) | Op::Race | Op::Join if !self.contract().threads => {
                return Ok(Effect::Skipped(Skip::Unsupported(Call::Thread)));
            }
            Op::Thread(thread) => return self.switch_to(thread).map(|()| Effect::Done),
            Op::Exit(thread) => {
                return Ok(if self.end_thread(thread) { Effect::Done } else { Effect::NoBlock });
            }
            Op::Race => {
                self.threads.queue = Some(Default::default());
                self.is_indirect = true;
                return Ok(Effect::Queued);
            }
            Op::Join => return Ok(Effect::Done),
            #[cfg(target_pointer_width = "32")]
            Op::TooWide(_) => return Ok(Effect::Skipped(Skip::WordSize)),
        };
        self.take_answer(request, answer, observer)
    }

    /// Runs a `Realloc`, a `Resize` or a `Trim`.
    fn change_size(
        &mut self,
        op: Op,
        id: BlockId,
        size: usize,
        observer: &mut impl Observer,
    ) -> Step<Effect> {
        let Some(old) = self.block(id) else { return Ok(Effect::NoBlock) };
        observer.resizing(self, id, size)?;
        let mut request = Request { old: Some(old), ..Request::new(id, size, old.align) };
        let answer = match op {
            Op::Resize { align, zeroed, .. } => {
                request = Request { align, zeroed, ..request };
                self.ask_to_resize(old, request)
            }
            Op::Trim { .. } => self.ask_to_trim(old, size),
            _ => {
                if !self.contract().realloc_keeps_align {
                    request.align = Align::ONE;
                }
                self.ask_to_realloc(old, size)
            }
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
        if self.operate(Call::Reset, |heap| unsafe { heap.reset() }).is_ok() {
            return Ok(Effect::Done);
        }
        for block in ended {
            self.give_back(block);
        }
        Ok(Effect::Skipped(Skip::Unsupported(Call::Reset)))
    }

    /// `block` has just been taken from the table.
    #[inline(always)]
    fn give_back(&mut self, block: Block) {
        // SAFETY: the block was in the table, so it is live in this heap with this layout.
        self.operate(Call::Free, move |heap| unsafe {
            heap.deallocate(block.pointer, block.layout())
        });
    }
}
