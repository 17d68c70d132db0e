//! heapfuzz's own traces. Each operation becomes the allocations, resizes and frees that it makes.

use std::collections::BTreeSet;

use heapfuzz::__internal::{Align, BlockId, Op, Shape, Statement, TraceParser};

use super::tracker::Tracker;
use crate::event::Event;
use crate::quirks::Quirk;

/// What a trace says of itself.
#[derive(Clone, Copy, Default)]
pub(super) struct Declared {
    pub heap: Option<Shape>,
    pub is_finding: bool,
}

#[derive(Clone, Copy)]
struct Live {
    align: Align,
    /// How many scopes were open when it was granted.
    depth: u32,
}

#[derive(Default)]
pub(super) struct Trace {
    pub declared: Declared,
    parser: TraceParser,
    /// By block. The parser's own table does not know what `leave` has ended.
    live: Vec<Option<Live>>,
    depth: u32,
    /// The live blocks that were granted in a scope, after their depth.
    scoped: BTreeSet<(u32, BlockId)>,
}

impl Trace {
    pub fn line(&mut self, text: &[u8], tracker: &mut Tracker<'_>) -> Result<(), String> {
        match self.parser.line(text, tracker.line)? {
            Some(Statement::Heap { shape, .. }) => self.declared.heap = Some(shape),
            Some(Statement::Subject(_) | Statement::Expect(_)) => self.declared.is_finding = true,
            Some(Statement::Op(op)) => self.apply(op, tracker),
            _ => {}
        }
        Ok(())
    }

    pub fn finish(&self) -> Result<(), String> {
        self.parser.finish()
    }

    fn apply(&mut self, op: Op, tracker: &mut Tracker<'_>) {
        match op {
            Op::Alloc { block, align, .. } | Op::AllocAt { block, align, .. } => {
                self.grant(block, align);
                emit(op, tracker);
            }
            Op::Trim { block, size } => self.apply(Op::Realloc { block, size }, tracker),
            Op::Touching { size, side } => {
                emit(Op::Region(Shape { size, offset: 0 }, side), tracker)
            }
            Op::AllocVia { block, size, align, .. } => {
                self.apply(Op::alloc(block, size, align), tracker);
            }
            Op::Calloc { block, count, size } => {
                let size = count.saturating_mul(size);
                self.apply(Op::Alloc { block, size, align: Align::ONE, zeroed: true }, tracker);
            }
            Op::Free { block } | Op::Realloc { block, .. } | Op::Resize { block, .. }
                if self.get(block).is_none() =>
            {
                tracker.free_block(None);
            }
            Op::Free { block } => self.free(block, tracker),
            Op::Resize { block, size, align, .. } => {
                if self.get(block).is_some_and(|old| old.align != align) {
                    tracker.note(Quirk::AlignmentKept);
                }
                emit(Op::Realloc { block, size }, tracker);
            }
            Op::Realloc { .. } | Op::Extend { .. } | Op::Region(..) => emit(op, tracker),
            Op::FreeNull => tracker.free(0),
            Op::Reset => {
                (0..self.live.len() as BlockId).for_each(|block| self.free(block, tracker));
                self.depth = 0;
            }
            Op::Enter => self.depth += 1,
            Op::Leave if self.depth > 0 => {
                for (_, block) in self.scoped.split_off(&(self.depth, 0)) {
                    self.free(block, tracker);
                }
                self.depth -= 1;
            }
            _ => {
                tracker.calls += 1;
                tracker.note(Quirk::OperationLeftOut);
            }
        }
    }

    fn get(&self, block: BlockId) -> Option<Live> {
        *self.live.get(block as usize)?
    }

    fn grant(&mut self, block: BlockId, align: Align) {
        if self.live.len() <= block as usize {
            self.live.resize(block as usize + 1, None);
        }
        self.live[block as usize] = Some(Live { align, depth: self.depth });
        if self.depth > 0 {
            self.scoped.insert((self.depth, block));
        }
    }

    fn free(&mut self, block: BlockId, tracker: &mut Tracker<'_>) {
        if let Some(Live { depth, .. }) = self.live[block as usize].take() {
            self.scoped.remove(&(depth, block));
            emit(Op::Free { block }, tracker);
        }
    }
}

fn emit(op: Op, tracker: &mut Tracker<'_>) {
    tracker.apply(Event { states_align: true, ..Event::new(op, tracker.line) });
}
