//! Conservation for `recovers=steady`: a repeated workload must not run a roomy heap dry.
//!
//! Running every workload until dry would take too long. So the heap's yield is measured after
//! twice as many rounds each time, for as long as it falls in step with the rounds.

use std::ops::Range;

use super::{Evidence, Runner, Stage, Step};
use crate::Kind;
use crate::probe::{self, LOST_PER_PIECE, Yield};
use crate::rig::{Held, Rig};
use crate::subject::Limits;
use crate::text::counted;
use crate::trace::{Op, Script, Shape};

const ROOMY_HEAP: Range<usize> = 256 << 10..16 << 20;
/// The workload's peak is at most one part in this many of the heap.
const ROOM: usize = 16;
const ASSUMED_HEADER: usize = 16;
/// The first measurement comes after about this many operations.
const WARM_UP_OPS: usize = 512;
/// A shrinker trusts the trend after this many falls. Its result is then run dry in earnest.
const FALLS_WHEN_HURRIED: usize = 3;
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

struct Repeated {
    /// The round in which a request was refused that the first round had granted.
    dry_in: Option<usize>,
    /// The addresses that could still be had afterwards.
    obtainable: Vec<Range<usize>>,
    left: Yield,
}

fn addresses(held: Option<&Held>) -> Range<usize> {
    held.map_or(0..0, |held| held.address()..held.address().saturating_add(held.size()))
}

impl Runner {
    /// The script's requests that its own heap has room for and that leave a roomy heap roomy,
    /// followed by a drain.
    fn workload(&self, script: &Script) -> Script {
        let contract = self.rig.contract();
        let largest = contract.nearest(Shape { size: ROOMY_HEAP.end, offset: 0 }).size;
        let mut blocks = vec![Demand::default(); script.unused_block() as usize];
        let (mut live, mut peak) = (Demand::default(), 0);
        let mut fits = |op: &Op| {
            let Some(old) = op.block().map(|block| &mut blocks[block as usize]) else {
                return false;
            };
            let new = match *op {
                Op::Alloc { size, align, .. } => {
                    Demand { size, extra: align.bytes() + ASSUMED_HEADER }
                }
                Op::Realloc { size, .. } if old.extra > 0 => Demand { size, ..*old },
                Op::Free { .. } => Demand::default(),
                _ => return false,
            };
            let size = (live.size - old.size).saturating_add(new.size);
            let extra = (live.extra - old.extra).saturating_add(new.extra);
            let fits = size <= self.rig.total() && size.saturating_add(extra) <= largest / ROOM;
            if fits {
                (*old, live, peak) = (new, Demand { size, extra }, peak.max(size + extra));
            }
            fits
        };
        let kept: Vec<Op> = script.ops.iter().copied().filter(&mut fits).collect();
        let drain = (0..script.unused_block()).map(|block| Op::Free { block });
        let size = (ROOM * peak).max(ROOMY_HEAP.start);
        let offset = self.rig.history().0.offset;
        let heap = contract.nearest(Shape { size: size.next_power_of_two(), offset });
        Script { heap, ..Script::default() }.with_ops(kept.into_iter().chain(drain))
    }

    fn repeat(&mut self, workload: &Script, rounds: usize) -> Step<Repeated> {
        self.repeat_with(workload, rounds, &mut |_, _, _| {}, probe::fill)
    }

    /// Runs the rounds on a new heap, or until it is dry, and then measures it with `fill`.
    fn repeat_with(
        &mut self,
        workload: &Script,
        rounds: usize,
        watch: Watch<'_>,
        fill: impl Fn(&mut Rig, &mut Vec<Held>),
    ) -> Step<Repeated> {
        let mut result = Repeated { dry_in: None, obtainable: Vec::new(), left: Yield::default() };
        if !self.rig.build(workload.heap)? {
            return Ok(result);
        }
        let rig = &mut self.rig;
        let mut blocks: Vec<Option<Held>> = (0..workload.unused_block()).map(|_| None).collect();
        let mut first_granted = vec![false; workload.ops.len()];
        for round in 0..rounds {
            for (index, &op) in workload.ops.iter().enumerate() {
                let slot = &mut blocks[op.block().unwrap_or(0) as usize];
                let before = addresses(slot.as_ref());
                let granted = match op {
                    Op::Alloc { size, align, zeroed, .. } => {
                        let answer = match zeroed {
                            true => rig.allocate_zeroed(size, align),
                            false => rig.allocate(size, align),
                        };
                        *slot = answer.ok().flatten();
                        slot.is_some()
                    }
                    Op::Realloc { size, .. } => {
                        slot.as_mut().is_some_and(|held| rig.reallocate(held, size) == Ok(true))
                    }
                    _ => slot.take().map(|held| rig.free(held)).is_some(),
                };
                if granted {
                    watch(index, before, addresses(slot.as_ref()));
                    first_granted[index] |= round == 0;
                } else if first_granted[index] {
                    result.dry_in = Some(round + 1);
                }
            }
            if result.dry_in.is_some() {
                break;
            }
        }
        fill(rig, &mut self.scratch.blocks);
        result.left = Yield::of(&self.scratch.blocks);
        result.obtainable = self.scratch.blocks.iter().map(|held| addresses(Some(held))).collect();
        probe::release(rig, &mut self.scratch.blocks);
        Ok(result)
    }

    /// The rounds after which the workload has run its heap dry, with the bytes left and at first.
    fn run_dry(&mut self, workload: &Script) -> Step<Option<(usize, usize, usize)>> {
        let mut rounds = WARM_UP_OPS.div_ceil(workload.ops.len()).max(2);
        let (mut left, mut last_fall): (Option<usize>, usize) = (None, 1);
        let mut falls = 0;
        let header =
            if self.rig.build(workload.heap)? { probe::header_size(&mut self.rig) } else { 0 };
        let most_ops = if self.has_other_cases { MAX_OPS / 16 } else { MAX_OPS };
        while rounds * workload.ops.len() <= most_ops {
            let now = self.repeat(workload, rounds)?;
            if let Some(round) = now.dry_in {
                return self.judge_dry(workload, round, now.left, header);
            }
            // Cutting the heap up costs headers and a few slivers, and is no fall.
            let capacity = now.left.bytes + now.left.blocks * (header + LOST_PER_PIECE / 2);
            if let Some(before) = left.replace(capacity) {
                let fall = before.saturating_sub(capacity);
                if fall < last_fall {
                    break;
                }
                (last_fall, falls) = (fall, falls + 1);
                if self.hurried && falls == FALLS_WHEN_HURRIED {
                    return Ok(Some((rounds, 0, 0)));
                }
            }
            rounds *= 2;
        }
        Ok(None)
    }

    /// A heap that is only cut into small pieces has lost nothing but their headers.
    fn judge_dry(
        &mut self,
        workload: &Script,
        rounds: usize,
        mut left: Yield,
        header: usize,
    ) -> Step<Option<(usize, usize, usize)>> {
        let fresh = self.repeat(workload, 0)?.left.bytes;
        // The exact fill is slow, and cannot make up for half of the heap.
        if left.with_headers(header) >= fresh / 2 {
            let largest = 2 * left.largest + 64;
            let fill = |rig: &mut Rig, blocks: &mut Vec<Held>| {
                probe::fill_exactly_from(rig, largest, blocks)
            };
            left = self.repeat_with(workload, rounds, &mut |_, _, _| {}, fill)?.left;
            if left.is_only_cut_up(header, fresh) {
                return Ok(None);
            }
        }
        Ok(Some((rounds, left.bytes, fresh)))
    }

    pub(super) fn check_steady(&mut self, script: &Script) -> Step {
        let workload = self.workload(script);
        self.rig.pulse.set_stage(Stage::Probe);
        if workload.ops.is_empty() {
            return Ok(());
        }
        let Some((rounds, left, fresh)) = self.run_dry(&workload)? else { return Ok(()) };
        let size = workload.heap.size * LARGER;
        let heap = self.rig.contract().nearest(Shape { size, ..workload.heap });
        let enough = 2 * LARGER * rounds;
        if !self.hurried && heap.size > workload.heap.size && enough * workload.ops.len() <= MAX_OPS
        {
            let larger = Script { heap, ..workload.clone() };
            if self.repeat(&larger, enough)?.dry_in.is_none() {
                return Ok(());
            }
        }
        let message = format!(
            "memory is lost without bound: {} of this workload, each freeing all it takes, run a \
             heap of {} bytes dry, which then gives {left} of the {fresh} bytes that it gave when new",
            counted(rounds, "round"),
            workload.heap.size
        );
        let guilty = if self.hurried { None } else { self.blame(&workload, rounds)? };
        self.rig.pulse.set_stage(Stage::End);
        let evidence = Evidence::Dry { workload, rounds, guilty };
        Err(self.fault(Kind::Leak, message).losing(fresh - left).seen_by(evidence).into())
    }

    /// The operation of the workload that last released, or last ended just before, the most bytes
    /// that cannot be had from the dry heap.
    fn blame(&mut self, workload: &Script, rounds: usize) -> Step<Option<usize>> {
        const NOBODY: u32 = u32::MAX;
        const WORD: usize = 8;
        let start = self.rig.arena.base_address() + self.rig.arena.origin() + workload.heap.offset;
        let mut blamed = vec![NOBODY; workload.heap.size.min(ROOMY_HEAP.end)];
        let mut mark = |range: Range<usize>, index: u32| {
            let part =
                blamed.get_mut(range.start.wrapping_sub(start)..range.end.wrapping_sub(start));
            part.unwrap_or_default().fill(index);
        };
        let mut watch = |index: usize, released: Range<usize>, taken: Range<usize>| {
            let word_end = |range: &Range<usize>| range.end.saturating_add(WORD - 1) / WORD * WORD;
            mark(released.start..word_end(&released), index as u32);
            mark(word_end(&taken)..word_end(&taken).saturating_add(WORD), index as u32);
        };
        let dry = self.repeat_with(workload, rounds, &mut watch, probe::fill)?;
        dry.obtainable.into_iter().for_each(|range| mark(range, NOBODY));
        let mut bytes = vec![0usize; workload.ops.len()];
        blamed
            .iter()
            .filter(|&&index| index != NOBODY)
            .for_each(|&index| bytes[index as usize] += 1);
        Ok((0..bytes.len()).filter(|&index| bytes[index] > 0).max_by_key(|&index| bytes[index]))
    }
}
