//! Random changes to the cases of the corpus.

use heapfuzz_allocators::Contract;

use super::corpus::{Corpus, LONGEST_CASE};
use super::knobs::make_room;
use crate::exec::{Effect, Step};
use crate::model::{Op, Script};
use crate::oracle::Checked;
use crate::search::edits::{edit, repeated, stretch};
use crate::search::generator::{BYTES_PER_CASE, GROWTHS_PER_CASE};
use crate::search::moves::generate;
use crate::search::rng::Rng;
use crate::search::style::heap_shape;

const LARGEST_GROWTH: usize = 1 << 20;

/// A case of the corpus with a few changes.
pub(super) fn changed(rng: &mut Rng, corpus: &Corpus, contract: &Contract) -> Script {
    let mut script = corpus.pick(rng);
    let (at, first) = (rng.between(0, script.ops.len()), script.unused_block());
    match rng.below(10) {
        0 => script.heap = heap_shape(rng, contract),
        1 => {
            let donor = corpus.pick(rng).ops;
            let graft = donor[stretch(rng, donor.len())].iter().copied().map(|mut op| {
                op.block_mut().into_iter().for_each(|block| *block += first);
                op
            });
            script.ops.splice(at..at, graft);
        }
        2 => {
            let (size, length) = (rng.scaled(128), rng.scaled(512));
            script.ops.splice(at..at, repeated(rng, size, first, length));
            make_room(&mut script, contract);
        }
        3 | 4 => {
            let records = corpus.records();
            let drawn = (0..8).filter_map(|_| records.get(rng.below(records.len())));
            let constant = drawn.map(|record| record.constant.get() as usize).find(|&it| it > 1);
            let size = script.ops[at..]
                .iter_mut()
                .filter(|op| op.block().is_some())
                .find_map(Op::size_mut);
            size.into_iter().zip(constant).for_each(|(size, constant)| *size = rng.near(constant));
            make_room(&mut script, contract);
        }
        _ => (0..rng.scaled(4)).for_each(|_| edit(rng, &mut script.ops)),
    }
    let mut growths = 0;
    script.ops.retain_mut(|op| {
        let grows = op.grows_heap();
        op.size_mut()
            .filter(|_| grows)
            .into_iter()
            .for_each(|size| *size = LARGEST_GROWTH.min(*size));
        growths += usize::from(grows);
        !grows || growths <= GROWTHS_PER_CASE
    });
    script.nearest = true;
    script.with_ops(script.ops.iter().copied().take(LONGEST_CASE)).fitted(contract)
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
    let kept = script.ops.len() - rng.below(2) * rng.between(0, script.ops.len());
    apply_bounded(run, &script.ops[..kept])?;
    let length = rng.scaled(128);
    generate(run, rng, script.unused_block(), length)
}
