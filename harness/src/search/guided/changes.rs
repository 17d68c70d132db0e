//! Random changes to the cases of the corpus.

use super::corpus::{Corpus, LONGEST_CASE};
use super::knobs::make_room;
use crate::exec::{Effect, Step};
use crate::model::{Op, Script};
use crate::oracle::Checked;
use crate::search::edits::{edit_a_few, limit_growth, renumbered, repeated, stretch};
use crate::search::generator::{BYTES_PER_CASE, GROWTHS_PER_CASE};
use crate::search::moves::generate;
use crate::search::rng::Rng;
use crate::search::style::heap_shape;
use crate::subject::Subject;

const LARGEST_GROWTH: usize = 1 << 20;

/// A case of the corpus with a few changes.
pub(super) fn changed(rng: &mut Rng, corpus: &Corpus, subject: &Subject) -> Script {
    let contract = subject.contract();
    let mut script = corpus.pick(rng);
    let at = rng.between(0, script.ops.len());
    let first = script.unused_block();
    match rng.below(10) {
        0 => script.heap = heap_shape(rng, subject),
        1 => {
            let donor = corpus.pick(rng).ops;
            let graft = donor[stretch(rng, donor.len())].iter().map(|&op| renumbered(op, first));
            script.ops.splice(at..at, graft);
        }
        2 => {
            let size = rng.scaled(128);
            let length = rng.scaled(512);
            script.ops.splice(at..at, repeated(rng, size, first, length));
            make_room(&mut script, contract);
        }
        3 | 4 => {
            try_constant_as_size(rng, corpus, &mut script.ops[at..]);
            make_room(&mut script, contract);
        }
        _ => edit_a_few(rng, &mut script.ops),
    }
    limit_growth(&mut script.ops, LARGEST_GROWTH);
    drop_excess_growths(&mut script.ops);
    script.nearest = true;
    subject.fit(script.with_ops(script.ops.iter().copied().take(LONGEST_CASE)))
}

/// Sets the size of the first request near some constant that the subject compares with.
fn try_constant_as_size(rng: &mut Rng, corpus: &Corpus, ops: &mut [Op]) {
    let records = corpus.records();
    let drawn = (0..8).filter_map(|_| records.get(rng.below(records.len())));
    let mut constants = drawn.map(|record| record.constant.get() as usize);
    let Some(constant) = constants.find(|&constant| constant > 1) else { return };
    if let Some(size) = ops.iter_mut().filter(|op| op.block().is_some()).find_map(Op::size_mut) {
        *size = rng.near(constant);
    }
}

fn drop_excess_growths(ops: &mut Vec<Op>) {
    let mut growths = 0;
    ops.retain(|op| {
        if !op.grows_heap() {
            return true;
        }
        growths += 1;
        growths <= GROWTHS_PER_CASE
    });
}

/// Applies operations until they have been granted as much as a generated case may.
pub(super) fn apply_bounded(run: &mut Checked, ops: &[Op]) -> Step {
    let mut bytes_left = BYTES_PER_CASE.max(2 * run.heap.scale());
    for &op in ops {
        if run.apply(op)? == Effect::Done && run.heap.contract().addressable {
            let Some(left) = bytes_left.checked_sub(op.bytes().unwrap_or(0)) else { break };
            bytes_left = left;
        }
    }
    Ok(())
}

/// Runs the start of `script`, and lets the generator go on from there.
pub(super) fn continue_from(run: &mut Checked, rng: &mut Rng, script: &Script) -> Step {
    let is_cut = rng.pick(&[false, true]);
    let cut = rng.between(0, script.ops.len());
    let kept = if is_cut { script.ops.len() - cut } else { script.ops.len() };
    apply_bounded(run, &script.ops[..kept])?;
    let length = rng.scaled(128);
    generate(run, rng, script.unused_block(), length)
}
