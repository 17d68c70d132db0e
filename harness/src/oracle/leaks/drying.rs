//! Repeating a workload on a new heap of a known size, and measuring what is left.

use std::ops::Range;

use super::workload::Workload;
use super::{Obtained, Probe};
use crate::exec::{Block, Effect, Instance, Step};
use crate::model::Op;
use crate::oracle::checked::Checked;

/// An operation of the workload that was carried out.
pub(super) struct Change {
    pub index: usize,
    /// Its block's addresses before it, and after.
    pub released: Range<usize>,
    pub taken: Range<usize>,
}

/// How the heap is filled after the rounds.
#[derive(Clone, Copy)]
pub(super) enum Fill {
    Quick,
    /// So that holes of up to this size come whole.
    ExactUpTo(usize),
}

#[derive(Default)]
pub(super) struct Repeated {
    /// The round in which a request was refused that the first round had granted.
    pub dry_in: Option<usize>,
    /// The addresses that could still be had afterwards.
    pub obtainable: Vec<Range<usize>>,
    pub left: Obtained,
}

fn bytes_of(heap: &Instance, op: Op) -> Range<usize> {
    op.block().and_then(|id| heap.block(id)).map_or(0..0, Block::bytes)
}

/// Gives the round in which the heap ran dry, if it did.
fn run_rounds(
    heap: &mut Instance,
    workload: &Workload,
    rounds: usize,
    mut watch: impl FnMut(Change),
) -> Step<Option<usize>> {
    let script = &workload.script;
    for &op in &script.ops[..workload.kept] {
        heap.apply_unobserved(op)?;
    }
    let mut first_granted = vec![false; script.ops.len()];
    for round in 1..=rounds {
        let mut is_dry = false;
        for (index, &op) in script.ops.iter().enumerate().skip(workload.kept) {
            let released = bytes_of(heap, op);
            match heap.apply_unobserved(op)? {
                Effect::Done => {
                    watch(Change { index, released, taken: bytes_of(heap, op) });
                    first_granted[index] |=
                        round == 1 && op.bytes() < Some(Workload::too_large(script.heap));
                }
                Effect::Refused => is_dry |= first_granted[index] && workload.is_roomy,
                _ => {}
            }
        }
        if is_dry {
            return Ok(Some(round));
        }
    }
    Ok(None)
}

/// Runs the rounds on a new heap, or until it is dry, and then fills it.
pub(super) fn repeat_watched(
    checked: &mut Checked,
    workload: &Workload,
    rounds: usize,
    fill: Fill,
    watch: impl FnMut(Change),
) -> Step<Repeated> {
    if !Probe::checked(checked).restart(workload.script.heap, &[])? {
        return Ok(Repeated::default());
    }
    let dry_in = run_rounds(&mut checked.heap, workload, rounds, watch)?;
    let mut probe = Probe::checked(checked);
    match fill {
        Fill::Quick => probe.fill()?,
        Fill::ExactUpTo(largest) => probe.fill_exactly(largest, &[])?,
    };
    let obtainable = probe.blocks().map(Block::bytes).collect();
    let left = probe.release()?;
    // That is the block that was kept live, if there is one.
    checked.heap.apply_unobserved(Op::Free { block: 0 })?;
    Ok(Repeated { dry_in, obtainable, left })
}

pub(super) fn repeat(
    checked: &mut Checked,
    workload: &Workload,
    rounds: usize,
    fill: Fill,
) -> Step<Repeated> {
    repeat_watched(checked, workload, rounds, fill, |_| {})
}
