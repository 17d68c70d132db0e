//! Loss without bound: a repeated workload must not run a heap dry.
//!
//! Running every workload until dry would take too long. So the heap's capacity is measured after
//! twice as many rounds each time, for as long as it falls in step with the rounds.

use std::ops::Range;

use super::probe::LOST_PER_PIECE;
use super::workload::Workload;
use super::{Obtained, Probe};
use crate::exec::{Block, Effect, Evidence, Instance, Stage, Step};
use crate::model::{Kind, Limits, Op, Script, Shape};
use crate::oracle::checked::Checked;
use crate::oracle::{Budget, LeakProof, Probes, RunOptions};
use crate::text::counted;

/// The first measurement comes after about this many operations.
const WARM_UP_OPS: usize = 512;
/// A shrinker trusts the trend after this many falls. Its result is then run dry in earnest.
const FALLS_FOR_KIND_ONLY: usize = 3;
const MAX_OPS: usize = 1 << 23;
/// A list allocator may look at every piece in every operation. One case of many gets so many looks.
const MAX_STEPS: usize = 1 << 25;
/// A bounded cache may be larger than a roomy heap, so a heap this much larger must run dry too,
/// if that takes no more than [`MAX_OPS`].
const LARGER: usize = 4;
/// Lost bytes are charged to operations in at most this many cells of the heap.
const CHARGED_CELLS: usize = 16 << 20;

/// Sees each operation that was carried out, with the addresses released and those taken.
type Watch<'a> = &'a mut dyn FnMut(usize, Range<usize>, Range<usize>);

#[derive(Default)]
struct Repeated {
    /// The round in which a request was refused that the first round had granted.
    dry_in: Option<usize>,
    /// The addresses that could still be had afterwards.
    obtainable: Vec<Range<usize>>,
    left: Obtained,
}

/// After so many rounds, the heap gave only `left` of the `fresh` bytes.
struct Loss {
    rounds: usize,
    left: usize,
    fresh: usize,
}

/// Runs the rounds on a new heap, or until it is dry, and then fills it: exactly if its `largest`
/// block is known.
fn repeat(
    checked: &mut Checked,
    workload: &Workload,
    rounds: usize,
    watch: Watch<'_>,
    largest: Option<usize>,
) -> Step<Repeated> {
    let (mut result, script) = (Repeated::default(), &workload.script);
    if !Probe::checked(checked).restart(script.heap, &[])? {
        return Ok(result);
    }
    let heap = &mut checked.heap;
    let mut first_granted = vec![false; script.ops.len()];
    let bytes = |heap: &Instance, op: Op| {
        op.block().and_then(|id| heap.block(id)).map_or(0..0, Block::bytes)
    };
    script.ops[..workload.kept].iter().try_for_each(|&op| heap.apply_unobserved(op).map(drop))?;
    for round in 0..rounds {
        for (index, &op) in script.ops.iter().enumerate().skip(workload.kept) {
            let before = bytes(heap, op);
            match heap.apply_unobserved(op)? {
                Effect::Done => {
                    watch(index, before, bytes(heap, op));
                    first_granted[index] |=
                        round == 0 && op.bytes() < Some(Workload::too_large(script.heap));
                }
                Effect::Refused if first_granted[index] && workload.is_roomy => {
                    result.dry_in = Some(round + 1)
                }
                _ => {}
            }
        }
        if result.dry_in.is_some() {
            break;
        }
    }
    let mut probe = Probe::checked(checked);
    match largest {
        Some(largest) => probe.fill_exactly(largest, &[]),
        None => probe.fill(),
    }?;
    result.obtainable = probe.blocks().map(Block::bytes).collect();
    result.left = probe.release()?;
    checked.heap.apply_unobserved(Op::Free { block: 0 }).map(|_| result)
}

fn measure(checked: &mut Checked, workload: &Workload, rounds: usize) -> Step<Repeated> {
    repeat(checked, workload, rounds, &mut |_, _, _| {}, None)
}

/// Follows the heap's capacity until it stops falling or is lost.
fn run_dry(checked: &mut Checked, workload: &Workload, options: RunOptions) -> Step<Option<Loss>> {
    let mut rounds =
        WARM_UP_OPS.div_ceil(workload.round().len()).max(if workload.is_roomy { 2 } else { 32 });
    let (mut left, mut last_fall, mut falls): (Option<usize>, usize, usize) = (None, 1, 0);
    let mut probe = Probe::checked(checked);
    let header = if probe.restart(workload.script.heap, &[])? { probe.header_size()? } else { 0 };
    let most_ops = if options.budget == Budget::Share { MAX_OPS / 16 } else { MAX_OPS };
    while rounds * workload.round().len() <= most_ops {
        let now = measure(checked, workload, rounds)?;
        let is_low =
            !workload.is_roomy && now.left.with_headers(header) < workload.script.heap.size / 3 * 2;
        if let Some(rounds) = now.dry_in.or(is_low.then_some(rounds)) {
            return judge_dry(checked, workload, rounds, now.left, header);
        }
        // Cutting the heap up costs headers and a few slivers, and is no fall.
        let capacity = now.left.bytes + now.left.blocks * (header + LOST_PER_PIECE / 2);
        if let Some(before) = left.replace(capacity) {
            let fall = before.saturating_sub(capacity);
            if fall < last_fall {
                break;
            }
            (last_fall, falls) = (fall, falls + 1);
            if options.leak_proof != LeakProof::Whole && falls == FALLS_FOR_KIND_ONLY {
                return Ok(Some(Loss { rounds, left: 0, fresh: 0 }));
            }
            // The last half of the rounds made this fall.
            let ops_to_go = (capacity / fall).saturating_mul(rounds * workload.round().len() / 2);
            if options.budget == Budget::Share
                && falls >= FALLS_FOR_KIND_ONLY
                && ops_to_go > 2 * most_ops
            {
                break;
            }
        }
        if options.budget == Budget::Share
            && now.left.blocks.saturating_mul(rounds * workload.round().len()) > MAX_STEPS
        {
            break;
        }
        rounds *= 2;
    }
    Ok(None)
}

/// A heap that is only cut into small pieces has lost nothing but their headers.
fn judge_dry(
    checked: &mut Checked,
    workload: &Workload,
    rounds: usize,
    mut left: Obtained,
    header: usize,
) -> Step<Option<Loss>> {
    let fresh = measure(checked, workload, 0)?.left.bytes;
    // On a heap with no room to spare, caches and part-used pages may hold much. So it must lose a third.
    let is_excused = |left: Obtained| match workload.is_roomy {
        true => left.is_only_cut_up(header, fresh),
        false => left.with_headers(header) >= fresh / 3 * 2,
    };
    // The exact fill is slow, and cannot make up for half of a roomy heap.
    if !is_excused(left) && (!workload.is_roomy || left.with_headers(header) >= fresh / 2) {
        let largest = if workload.is_roomy { 2 * left.largest + 64 } else { usize::MAX };
        left = repeat(checked, workload, rounds, &mut |_, _, _| {}, Some(largest))?.left;
    }
    Ok((!is_excused(left)).then_some(Loss { rounds, left: left.bytes, fresh }))
}

fn check_workload(checked: &mut Checked, workload: Workload, options: RunOptions) -> Step {
    if workload.round().is_empty() {
        return Ok(());
    }
    let Some(Loss { rounds, left, fresh }) = run_dry(checked, &workload, options)? else {
        return Ok(());
    };
    let (larger, enough) =
        (workload.enlarged(LARGER, checked.heap.contract()), 2 * LARGER * rounds);
    if options.leak_proof == LeakProof::Whole
        && larger.script.heap.size > workload.script.heap.size
        && enough * workload.round().len() <= MAX_OPS
        && measure(checked, &larger, enough)?.dry_in.is_none()
    {
        return Ok(());
    }
    let message = format!(
        "memory is lost without bound{}: {} of this workload, each freeing all it takes, run a \
         heap of {} bytes dry, which then gives {left} of the {fresh} bytes that it gave when new",
        if workload.kept > 0 { " while one block stays live" } else { "" },
        counted(rounds, "round"),
        workload.script.heap.size
    );
    let guilty = if options.leak_proof != LeakProof::Whole {
        None
    } else {
        charge(checked, &workload, rounds)?
    };
    checked.heap.status.set_stage(Stage::End);
    let evidence = Evidence::Dry { workload: workload.script, kept: workload.kept, rounds, guilty };
    Err(checked
        .heap
        .fault(Kind::Leak, message)
        .losing(fresh.saturating_sub(left))
        .seen_by(evidence)
        .into())
}

/// The operation of the workload that last released, or last ended just before, the most bytes
/// that cannot be had from the dry heap.
fn charge(checked: &mut Checked, workload: &Workload, rounds: usize) -> Step<Option<usize>> {
    const WORD: usize = 8;
    let (start, size) = (checked.heap.start(), checked.heap.total().max(workload.script.heap.size));
    let cell = size.div_ceil(CHARGED_CELLS).max(1);
    // The index of the operation, plus one.
    let mut charged = vec![0u32; size.div_ceil(cell)];
    let mut mark = |range: Range<usize>, mark: usize| {
        let cells = range.start.wrapping_sub(start) / cell..range.end.wrapping_sub(start) / cell;
        charged.get_mut(cells).unwrap_or_default().fill(mark as u32);
    };
    let mut watch = |index: usize, released: Range<usize>, taken: Range<usize>| {
        let word_end = |range: &Range<usize>| range.end.saturating_add(WORD - 1) / WORD * WORD;
        mark(released.start..word_end(&released), index + 1);
        mark(word_end(&taken)..word_end(&taken).saturating_add(WORD), index + 1);
    };
    let dry = repeat(checked, workload, rounds, &mut watch, None)?;
    dry.obtainable.into_iter().for_each(|range| mark(range, 0));
    let mut cells = vec![0usize; workload.script.ops.len() + 1];
    charged.iter().for_each(|&mark| cells[mark as usize] += 1);
    Ok((0..cells.len() - 1)
        .filter(|&index| cells[index + 1] > 0)
        .max_by_key(|&index| cells[index + 1]))
}

/// Whether a block of `size` that is freed between live ones is handed out again.
fn reuses(probe: &mut Probe<'_>, heap: Shape, size: usize) -> Step<bool> {
    if !probe.restart(heap, &[])? || probe.take_many(size, 8)? < 8 {
        return Ok(false);
    }
    let freed = [1, 2, 4, 5];
    let holes: Vec<Range<usize>> =
        freed.iter().filter_map(|&id| Some(probe.heap.block(id)?.bytes())).collect();
    freed.into_iter().try_for_each(|block| probe.apply(Op::Free { block }).map(drop))?;
    let is_in_a_hole = |block: Block| {
        holes.iter().any(|hole| block.address() < hole.end && hole.start < block.bytes().end)
    };
    // It stops at the first, as a whole fill takes seconds where each request searches every block.
    let mut reused = false;
    while !reused && probe.take_many(size, 1)? == 1 {
        reused = probe.heap.blocks().last().copied().flatten().is_some_and(is_in_a_hole);
    }
    probe.release().map(|_| reused)
}

#[derive(Default)]
pub(crate) struct Steady {
    reuses_blocks: Option<bool>,
}

impl Steady {
    /// A bump allocator that starts anew once it is empty is sound, though one live block makes it
    /// lose all that follows. So a block is kept live only on a heap that reuses others.
    pub fn reuses_blocks(&mut self, checked: &mut Checked) -> Step<bool> {
        if let Some(known) = self.reuses_blocks {
            return Ok(known);
        }
        let contract = *checked.heap.contract();
        let heap = contract.nearest(Shape { size: 256 << 10, offset: 0 });
        let sizes =
            [32, 4096].map(|size: usize| size.min(heap.size / 32).min(contract.max_size).max(1));
        let probe = &mut Probe::checked(checked);
        let reuses = reuses(probe, heap, sizes[0])?
            && (reuses(probe, heap, sizes[1])?
                || !probe.restart(heap, &[])?
                || !probe.take(sizes[1])?);
        probe.release()?;
        Ok(*self.reuses_blocks.insert(reuses))
    }

    /// `script` has just run. A heap that recovers fully is checked only with a block kept live,
    /// in case it hides a loss by starting anew once it is empty.
    pub fn check(
        &mut self,
        checked: &mut Checked,
        script: &Script,
        options: RunOptions,
        is_steady: bool,
    ) -> Step {
        let contract = *checked.heap.contract();
        let (roomy, is_partial) = Workload::roomy(script, &checked.refusals, &contract);
        checked.heap.status.set_stage(Stage::Probe);
        let (as_written, _) = Workload::roomy(script, &[], &contract);
        if is_steady {
            // What a stored trace proves must not depend on how its refusals are varied.
            if as_written.script != roomy.script {
                check_workload(checked, as_written, options)?;
            }
            check_workload(checked, roomy.clone(), options)?;
        }
        if options.probes == Probes::Cheap {
            return Ok(());
        }
        if is_steady && is_partial {
            check_workload(checked, Workload::tight(script, &contract), options)?;
        }
        match roomy.keeping_a_block() {
            Some(workload) if self.reuses_blocks(checked)? => {
                check_workload(checked, workload, options)
            }
            _ => Ok(()),
        }
    }
}
