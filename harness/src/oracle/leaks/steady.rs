//! Conservation for `recovers=steady`: a repeated workload must not run a roomy heap dry.
//!
//! Running every workload until dry would take too long. So the heap's capacity is measured after
//! twice as many rounds each time, for as long as it falls in step with the rounds.

use std::ops::Range;

use super::probe::LOST_PER_PIECE;
use super::{Effort, Obtained, Probe};
use crate::exec::{Block, Effect, Evidence, Instance, Stage, Step};
use crate::memory::Garbage;
use crate::model::{Kind, Limits, Op, Script, Shape};
use crate::oracle::checked::Checked;
use crate::text::counted;

const ROOMY_HEAP: Range<usize> = 256 << 10..16 << 20;
/// The workload's peak is at most one part in this many of the heap.
const ROOM: usize = 16;
const ASSUMED_HEADER: usize = 16;
/// The first measurement comes after about this many operations.
const WARM_UP_OPS: usize = 512;
/// A shrinker trusts the trend after this many falls. Its result is then run dry in earnest.
const FALLS_FOR_KIND_ONLY: usize = 3;
const MAX_OPS: usize = 1 << 23;
/// A bounded cache may be larger than a roomy heap, so a heap this much larger must run dry too,
/// if that takes no more than [`MAX_OPS`].
const LARGER: usize = 4;

/// Sees each operation that was carried out, with the addresses released and those taken.
type Watch<'a> = &'a mut dyn FnMut(usize, Range<usize>, Range<usize>);

/// Requested bytes, and what headers and alignment may add.
#[derive(Clone, Copy, Default)]
struct Demand {
    size: usize,
    extra: usize,
}

#[derive(Default)]
struct Repeated {
    /// The round in which a request was refused that the first round had granted.
    dry_in: Option<usize>,
    /// The addresses that could still be had afterwards.
    obtainable: Vec<Range<usize>>,
    left: Obtained,
}

/// The script's requests that its own heap has room for and that leave a roomy heap roomy,
/// followed by a drain.
fn workload(heap: &Instance, script: &Script) -> Script {
    let contract = heap.contract();
    let largest = contract.nearest(Shape { size: ROOMY_HEAP.end, offset: 0 }).size;
    let mut blocks = vec![Demand::default(); script.unused_block() as usize];
    let (mut live, mut peak) = (Demand::default(), 0);
    let mut fits = |op: &Op| {
        let Some(old) = op.block().map(|block| &mut blocks[block as usize]) else {
            return false;
        };
        let new = match *op {
            Op::Alloc { size, align, .. } => Demand { size, extra: align.bytes() + ASSUMED_HEADER },
            Op::Realloc { size, .. } if old.extra > 0 => Demand { size, ..*old },
            Op::Free { .. } => Demand::default(),
            _ => return false,
        };
        let size = (live.size - old.size).saturating_add(new.size);
        let extra = (live.extra - old.extra).saturating_add(new.extra);
        let fits = size <= heap.total() && size.saturating_add(extra) <= largest / ROOM;
        if fits {
            (*old, live, peak) = (new, Demand { size, extra }, peak.max(size + extra));
        }
        fits
    };
    let kept: Vec<Op> = script.ops.iter().copied().filter(&mut fits).collect();
    let drain = (0..script.unused_block()).map(|block| Op::Free { block });
    let size = (ROOM * peak).max(ROOMY_HEAP.start);
    let offset = heap.history().0.offset;
    let heap = contract.nearest(Shape { size: size.next_power_of_two(), offset });
    Script { heap, ..Script::default() }.with_ops(kept.into_iter().chain(drain))
}

/// Runs the rounds on a new heap, or until it is dry, and then fills it: exactly if its `largest`
/// block is known.
fn repeat(
    heap: &mut Instance,
    workload: &Script,
    rounds: usize,
    watch: Watch<'_>,
    largest: Option<usize>,
) -> Step<Repeated> {
    let mut result = Repeated::default();
    if heap.build(workload.heap, Garbage::Everywhere, &mut ())? != Effect::Done {
        return Ok(result);
    }
    let mut first_granted = vec![false; workload.ops.len()];
    let bytes = |heap: &Instance, op: Op| {
        op.block().and_then(|id| heap.block(id)).map_or(0..0, Block::bytes)
    };
    for round in 0..rounds {
        for (index, &op) in workload.ops.iter().enumerate() {
            let before = bytes(heap, op);
            if heap.apply_unobserved(op)? == Effect::Done {
                watch(index, before, bytes(heap, op));
                first_granted[index] |= round == 0;
            } else if first_granted[index] {
                result.dry_in = Some(round + 1);
            }
        }
        if result.dry_in.is_some() {
            break;
        }
    }
    let mut probe = Probe::new(heap);
    match largest {
        Some(largest) => probe.fill_exactly(largest),
        None => probe.fill(),
    }?;
    result.obtainable = probe.blocks().map(Block::bytes).collect();
    result.left = probe.release()?;
    Ok(result)
}

fn measure(heap: &mut Instance, workload: &Script, rounds: usize) -> Step<Repeated> {
    repeat(heap, workload, rounds, &mut |_, _, _| {}, None)
}

/// The rounds after which the workload has run its heap dry, with the bytes left and at first.
fn run_dry(
    heap: &mut Instance,
    workload: &Script,
    effort: Effort,
) -> Step<Option<(usize, usize, usize)>> {
    let mut rounds = WARM_UP_OPS.div_ceil(workload.ops.len()).max(2);
    let (mut left, mut last_fall): (Option<usize>, usize) = (None, 1);
    let mut falls = 0;
    let mut probe = Probe::new(heap);
    let header = if probe.restart(workload.heap, &[])? { probe.header_size()? } else { 0 };
    let most_ops = if effort.has_other_cases { MAX_OPS / 16 } else { MAX_OPS };
    while rounds * workload.ops.len() <= most_ops {
        let now = measure(heap, workload, rounds)?;
        if let Some(round) = now.dry_in {
            return judge_dry(heap, workload, round, now.left, header);
        }
        // Cutting the heap up costs headers and a few slivers, and is no fall.
        let capacity = now.left.bytes + now.left.blocks * (header + LOST_PER_PIECE / 2);
        if let Some(before) = left.replace(capacity) {
            let fall = before.saturating_sub(capacity);
            if fall < last_fall {
                break;
            }
            (last_fall, falls) = (fall, falls + 1);
            if effort.kind_only && falls == FALLS_FOR_KIND_ONLY {
                return Ok(Some((rounds, 0, 0)));
            }
        }
        rounds *= 2;
    }
    Ok(None)
}

/// A heap that is only cut into small pieces has lost nothing but their headers.
fn judge_dry(
    heap: &mut Instance,
    workload: &Script,
    rounds: usize,
    mut left: Obtained,
    header: usize,
) -> Step<Option<(usize, usize, usize)>> {
    let fresh = measure(heap, workload, 0)?.left.bytes;
    // The exact fill is slow, and cannot make up for half of the heap.
    if left.with_headers(header) >= fresh / 2 {
        left = repeat(heap, workload, rounds, &mut |_, _, _| {}, Some(2 * left.largest + 64))?.left;
        if left.is_only_cut_up(header, fresh) {
            return Ok(None);
        }
    }
    Ok(Some((rounds, left.bytes, fresh)))
}

pub(crate) fn check_steady(checked: &mut Checked, script: &Script, effort: Effort) -> Step {
    let heap = &mut checked.heap;
    let workload = workload(heap, script);
    heap.status.set_stage(Stage::Probe);
    if workload.ops.is_empty() {
        return Ok(());
    }
    let Some((rounds, left, fresh)) = run_dry(heap, &workload, effort)? else { return Ok(()) };
    let size = workload.heap.size * LARGER;
    let shape = heap.contract().nearest(Shape { size, ..workload.heap });
    let enough = 2 * LARGER * rounds;
    if !effort.kind_only
        && shape.size > workload.heap.size
        && enough * workload.ops.len() <= MAX_OPS
    {
        let larger = Script { heap: shape, ..workload.clone() };
        if measure(heap, &larger, enough)?.dry_in.is_none() {
            return Ok(());
        }
    }
    let message = format!(
        "memory is lost without bound: {} of this workload, each freeing all it takes, run a \
         heap of {} bytes dry, which then gives {left} of the {fresh} bytes that it gave when new",
        counted(rounds, "round"),
        workload.heap.size
    );
    let guilty = if effort.kind_only { None } else { blame(heap, &workload, rounds)? };
    heap.status.set_stage(Stage::End);
    let evidence = Evidence::Dry { workload, rounds, guilty };
    Err(heap.fault(Kind::Leak, message).losing(fresh - left).seen_by(evidence).into())
}

/// The operation of the workload that last released, or last ended just before, the most bytes
/// that cannot be had from the dry heap.
fn blame(heap: &mut Instance, workload: &Script, rounds: usize) -> Step<Option<usize>> {
    const NOBODY: u32 = u32::MAX;
    const WORD: usize = 8;
    let start = heap.arena.origin() + workload.heap.offset;
    let mut blamed = vec![NOBODY; workload.heap.size.min(ROOMY_HEAP.end)];
    let mut mark = |range: Range<usize>, index: u32| {
        let part = blamed.get_mut(range.start.wrapping_sub(start)..range.end.wrapping_sub(start));
        part.unwrap_or_default().fill(index);
    };
    let mut watch = |index: usize, released: Range<usize>, taken: Range<usize>| {
        let word_end = |range: &Range<usize>| range.end.saturating_add(WORD - 1) / WORD * WORD;
        mark(released.start..word_end(&released), index as u32);
        mark(word_end(&taken)..word_end(&taken).saturating_add(WORD), index as u32);
    };
    let dry = repeat(heap, workload, rounds, &mut watch, None)?;
    dry.obtainable.into_iter().for_each(|range| mark(range, NOBODY));
    let mut bytes = vec![0usize; workload.ops.len()];
    blamed.iter().filter(|&&index| index != NOBODY).for_each(|&index| bytes[index as usize] += 1);
    Ok((0..bytes.len()).filter(|&index| bytes[index] > 0).max_by_key(|&index| bytes[index]))
}
