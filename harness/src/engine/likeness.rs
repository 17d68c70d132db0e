//! How two scripts are related, for telling whether they show one bug.

use std::collections::BTreeSet;

use crate::model::{Align, Op, Script};

/// The way from one script to another is taken in so many steps.
const STEPS: usize = 4;
/// Allocators round sizes, so a step leaves the remainder by this as it is, where it can.
const LARGEST_GRANULE: usize = 64;

/// The operation without its numbers.
fn outline(mut op: Op) -> Op {
    if let Some(size) = op.size_mut() {
        *size = 0;
    }
    if let Some(align) = op.align_mut() {
        *align = Align::from_log2(align.log2().min(1));
    }
    if let Some(offset) = op.offset_mut() {
        *offset = 0;
    }
    op
}

pub(super) fn have_one_outline(one: &Script, other: &Script) -> bool {
    one.ops.iter().copied().map(outline).eq(other.ops.iter().copied().map(outline))
}

/// Whether `candidate` asks for a size that `script` does not.
pub(super) fn has_new_size(candidate: &Script, script: &Script) -> bool {
    let sizes = |script: &Script| -> BTreeSet<usize> {
        script.ops.iter().filter(|op| !op.grows_heap()).filter_map(|op| op.bytes()).collect()
    };
    !sizes(candidate).is_subset(&sizes(script))
}

fn on_the_way(from: usize, to: usize, step: usize) -> usize {
    let distance = from.abs_diff(to);
    let granule = 1 << (distance / STEPS).clamp(1, LARGEST_GRANULE).ilog2();
    let exact = distance as u128 * step as u128 / STEPS as u128;
    let covered = exact as usize / granule * granule;
    if from < to { from + covered } else { from - covered }
}

fn script_on_the_way(from: &Script, to: &Script, step: usize) -> Script {
    let mut script = from.clone();
    script.heap.size = on_the_way(from.heap.size, to.heap.size, step);
    script.heap.offset = on_the_way(from.heap.offset, to.heap.offset, step);
    for (op, mut target) in script.ops.iter_mut().zip(to.ops.iter().copied()) {
        if let (Some(size), Some(end)) = (op.size_mut(), target.size_mut()) {
            *size = on_the_way(*size, *end, step);
        }
        if let (Some(align), Some(end)) = (op.align_mut(), target.align_mut()) {
            let log2 = on_the_way(align.log2().into(), end.log2().into(), step);
            *align = Align::from_log2(log2 as u8);
        }
        if let (Some(offset), Some(end)) = (op.offset_mut(), target.offset_mut()) {
            *offset = on_the_way(*offset, *end, step);
        }
    }
    script
}

/// Scripts that lie evenly between two of one outline. Two bugs that each need sizes of their own
/// have a clean one among these.
pub(super) fn scripts_between(from: &Script, to: &Script) -> Vec<Script> {
    let mut scripts: Vec<Script> =
        (1..STEPS).map(|step| script_on_the_way(from, to, step)).collect();
    scripts.retain(|script| script != from && script != to);
    scripts.dedup();
    scripts
}
