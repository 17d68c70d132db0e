//! Runs part of a trace on a new heap, and sees where further blocks go. It judges nothing.

use crate::exec::{Effect, Instance, Span, Stage, Step};
use crate::model::{Align, BlockId, Op, Shape};
use crate::wire::wire;

/// A heap that gives more blocks than this is not short of them.
const MOST_BLOCKS: usize = 512;
const REPEATS: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Asked {
    pub size: usize,
    pub align: Align,
}

/// What is asked once the operations have run.
#[derive(Clone, Copy)]
pub(super) enum Then {
    Once(Asked),
    Repeatedly(Asked),
    /// For sizes from the largest down, and lastly for this one, until each is refused.
    Fill(Asked),
}

#[derive(Clone, Copy)]
pub(super) enum Freeing {
    Nothing,
    AllBut(BlockId),
    All,
}

pub(super) struct Experiment<'a> {
    pub heap: Shape,
    pub ops: &'a [Op],
    pub freeing: Freeing,
    pub then: Then,
}

#[derive(Default)]
pub(super) struct Seen {
    /// Each place that a block of the operations has had, in order.
    pub used: Vec<Span>,
    /// The blocks that were granted afterwards.
    pub granted: Vec<Span>,
    /// Whether a fill went on until all was refused.
    pub is_full: bool,
    pub heap_end: i64,
}

wire!(struct Seen { used, granted, is_full, heap_end });

fn place_of(heap: &Instance, id: BlockId) -> Option<Span> {
    Some(heap.span(&heap.block(id)?.bytes()))
}

fn free_all_but(heap: &mut Instance, kept: Option<BlockId>) -> Step {
    for block in 0..heap.blocks().len() as BlockId {
        if Some(block) != kept {
            heap.apply_unobserved(Op::Free { block })?;
        }
    }
    Ok(())
}

impl Seen {
    /// Asks until it is refused, or `most` blocks have been granted in all.
    fn take(&mut self, heap: &mut Instance, asked: Asked, most: usize) -> Step {
        while self.granted.len() < most {
            let id = heap.blocks().len() as BlockId;
            if heap.apply_unobserved(Op::alloc(id, asked.size, asked.align))? != Effect::Done {
                break;
            }
            self.granted.extend(place_of(heap, id));
        }
        Ok(())
    }

    fn fill(&mut self, heap: &mut Instance, last: Asked) -> Step {
        let mut size = heap.total();
        while size > 0 {
            self.take(heap, Asked { size, align: Align::ONE }, MOST_BLOCKS)?;
            size -= size.div_ceil(4);
        }
        self.take(heap, last, MOST_BLOCKS)?;
        self.is_full = self.granted.len() < MOST_BLOCKS;
        Ok(())
    }
}

impl Experiment<'_> {
    pub fn run(&self, heap: &mut Instance) -> Step<Seen> {
        let mut seen = Seen::default();
        heap.status.set_stage(Stage::Probe);
        if heap.build_unobserved(self.heap)? != Effect::Done {
            return Ok(seen);
        }
        seen.heap_end = heap.regions().last().map_or(0, |region| heap.span(region).end);
        for &op in self.ops {
            if heap.apply_unobserved(op)? == Effect::Done {
                seen.used.extend(op.block().and_then(|id| place_of(heap, id)));
            }
        }
        match self.freeing {
            Freeing::Nothing => {}
            Freeing::AllBut(kept) => free_all_but(heap, Some(kept))?,
            Freeing::All => free_all_but(heap, None)?,
        }
        match self.then {
            Then::Once(asked) => seen.take(heap, asked, 1)?,
            Then::Repeatedly(asked) => seen.take(heap, asked, REPEATS)?,
            Then::Fill(last) => seen.fill(heap, last)?,
        }
        free_all_but(heap, None)?;
        Ok(seen)
    }
}
