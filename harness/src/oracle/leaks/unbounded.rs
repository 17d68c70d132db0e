//! Loss without bound, for a subject that gets its own memory.
//!
//! Caches and slow steps of growth look like leaks for thousands of rounds. So the proof is that a
//! bounded workload passes a quota which is far larger than either. The rounds go on in the process
//! of the trace itself, for as long as the subject's memory keeps growing.

use std::ops::Range;

use super::Probe;
use super::workload::Workload;
use crate::exec::{Effect, Evidence, Instance, Stage, Step};
use crate::model::{Kind, Op, Script, THREADS};
use crate::oracle::checked::Checked;
use crate::oracle::{Budget, LeakProof, Probes, RunOptions};
use crate::text::counted;

/// The quota that proves a leak is at least this, and so many times the workload's peak and the
/// subject's own least quota.
const LEAST_PROOF: usize = 8 << 20;
const PEAKS_IN_PROOF: usize = 32;
const QUOTAS_IN_PROOF: usize = 8;
/// Addresses are reserved in large steps, so it also takes more than so many of the largest.
const STEPS_IN_PROOF: usize = 4;
/// Work is counted in operations. These take as long as so many.
const BACKING_CALL_WORK: u64 = 200;
const THREAD_WORK: u64 = 500;
const BATON_WORK: u64 = 30;
const FIRST_WORK: u64 = 512;
const MOST_WORK: u64 = 1 << 25;
/// A shrinker trusts the trend after this many rises, and more rounds than it takes to fill a small
/// cache. Its result is then proved in earnest.
const RISES_FOR_KIND_ONLY: u32 = 4;
const ROUNDS_FOR_KIND_ONLY: usize = 100;
/// A quick trial keeps only a leak whose proof will take no more than either of these.
const NEAR_WORK: f64 = 1e6;
const NEAR_ROUNDS: f64 = 2500.0;
/// A heap that has run dry may be short of this much for each of its pieces, without a leak.
const OVERHEAD_PER_PIECE: usize = 40;
const PAGE: usize = 4096;

#[derive(Default)]
struct Rounds {
    count: usize,
    work: u64,
    first_granted: Vec<bool>,
    /// From the lowest block to the highest.
    reach: Option<Range<usize>>,
    /// By operation, how often its block has widened that.
    widenings: Vec<u32>,
    /// A sum of the addresses of the last round, and of an earlier one to compare it with.
    addresses: u64,
    earlier_addresses: Option<u64>,
    is_cycling: bool,
    is_on_helper: bool,
    /// Whether a request of the first round was refused with no refusal by the backing store.
    is_dry: bool,
    /// The operation that was refused last.
    refusal: Option<usize>,
}

impl Rounds {
    /// Runs operation `index`. False if it is refused now, and was not in the first round.
    fn apply(&mut self, heap: &mut Instance, index: usize, op: Op) -> Step<bool> {
        let effect = heap.apply_unobserved(op)?;
        match effect {
            Effect::Done => self.first_granted[index] |= self.count == 0,
            Effect::Refused => self.refusal = Some(index),
            _ => {}
        }
        if let Some(bytes) = op.block().and_then(|id| heap.block(id)).map(|block| block.bytes()) {
            self.addresses =
                (self.addresses.rotate_left(7) ^ bytes.start as u64).wrapping_mul(0x100_0000_01b3);
            let reach = self.reach.get_or_insert(bytes.clone());
            self.widenings[index] += u32::from(bytes.start < reach.start || reach.end < bytes.end);
            *reach = reach.start.min(bytes.start)..reach.end.max(bytes.end);
        }
        self.is_on_helper =
            if let Op::Thread(thread) = op { thread > 0 } else { self.is_on_helper };
        self.work += match op {
            Op::Exit(_) | Op::Race => THREAD_WORK,
            _ if self.is_on_helper => BATON_WORK,
            Op::Realloc { size, .. } | Op::Alloc { size, zeroed: true, .. } => {
                1 + size.min(1 << 24) as u64 / 512
            }
            Op::Calloc { .. } | Op::Resize { .. } => {
                1 + op.bytes().unwrap_or(0).min(1 << 24) as u64 / 512
            }
            _ => 1,
        };
        Ok(effect != Effect::Refused || !self.first_granted[index])
    }

    fn run_one(&mut self, heap: &mut Instance, ops: &[Op]) -> Step {
        let (calls, refused) = (heap.store_calls(), heap.store().map(|store| store.refusals()));
        let (mut missed, mut index) = (false, 0);
        (self.addresses, self.is_on_helper) = (0, false);
        for stretch in ops.chunk_by(|one, next| one.block().is_some() && next.block().is_some()) {
            let mut run = |heap: &mut Instance| {
                for &op in stretch {
                    missed |= !self.apply(heap, index, op)?;
                    index += 1;
                }
                Step::Ok(())
            };
            if stretch.len() > 1 { heap.in_one_turn(run) } else { run(heap) }?;
        }
        heap.wind_down(&mut ())?;
        self.is_dry = missed && heap.store().map(|store| store.refusals()) == refused;
        self.is_cycling |= self.earlier_addresses == Some(self.addresses);
        (self.count, self.work) =
            (self.count + 1, self.work + BACKING_CALL_WORK * (heap.store_calls() - calls));
        Ok(())
    }

    fn reach(&self) -> usize {
        self.reach.as_ref().map_or(0, Range::len)
    }
}

fn usage(heap: &Instance) -> [usize; 2] {
    let usage = heap.store().map(|store| store.usage()).unwrap_or_default();
    [usage.accessible, usage.reserved]
}

fn pieces(heap: &Instance) -> f64 {
    heap.store().map_or(0.0, |store| store.share_of_pieces())
}

fn mapped(heap: &Instance) -> [usize; 2] {
    if pieces(heap) >= 1.0 { [usize::MAX; 2] } else { usage(heap) }
}

/// How far the growth from `at_first` to `now` has come on its way to a `proof`, from 0 to 1.
fn share_of_proof(at_first: [usize; 2], now: [usize; 2], proof: [usize; 2]) -> f64 {
    let share =
        |gauge: usize| now[gauge].saturating_sub(at_first[gauge]) as f64 / proof[gauge] as f64;
    share(0).max(share(1))
}

/// Blocks that are aligned to more than a page leave gaps, which some allocators join to their
/// neighbours only after seconds. Those are free, if half of the `growth` can be had again while
/// little more than the `mapped` bytes is.
fn is_only_between_aligned_blocks(
    heap: &mut Instance,
    ops: &[Op],
    growth: usize,
    mapped: usize,
) -> Step<bool> {
    if !ops.iter().any(|op| op.fields().align.bytes() > PAGE) || heap.contract().max_size < PAGE {
        return Ok(false);
    }
    if let Some(store) = heap.store() {
        let mut allowance = store.allowance();
        allowance.quota = mapped + growth / 8;
        store.set_allowance(allowance);
    }
    // An allocator may decline to split a large gap for a small request.
    let largest = ops.iter().filter_map(|op| op.bytes()).filter(|&size| size <= growth / 8).max();
    let (mut probe, mut wanted) = (Probe::new(heap), (growth / 2).max(1));
    for log2 in (PAGE.ilog2()..=(largest.unwrap_or(0) / 4).max(PAGE).ilog2()).rev() {
        let taken = probe.take_many(1 << log2, wanted.div_ceil(1 << log2))?;
        wanted = wanted.saturating_sub(taken << log2);
    }
    Ok(wanted == 0)
}

/// `script` has just run, and the heap is empty again.
pub(crate) fn check_unbounded(checked: &mut Checked, script: &Script, options: RunOptions) -> Step {
    let heap = &mut checked.heap;
    let (workload, peak) =
        Workload::within_quota(script, &checked.refusals, heap.quota(), heap.contract());
    let is_run = |op: &Op| !(options.keeps_threads && matches!(op, Op::Exit(_)));
    let ops: &[Op] = &workload.round().iter().copied().filter(is_run).collect::<Vec<Op>>();
    if options.leak_proof == LeakProof::NoRounds || !ops.iter().any(|op| op.is_alloc()) {
        return Ok(());
    }
    heap.status.set_stage(Stage::Probe);
    // Each thread may have a cache and an arena of its own.
    let threads = 1 + (1..THREADS).filter(|&thread| ops.contains(&Op::Thread(thread))).count();
    let mut proof = [heap.least_quota().accessible, heap.least_quota().reserved].map(|least| {
        LEAST_PROOF.max(least.saturating_mul(QUOTAS_IN_PROOF * threads)).max(PEAKS_IN_PROOF * peak)
    });
    let at_first = mapped(heap);
    heap.set_quota(proof[0].saturating_add(at_first[0]).saturating_mul(2), heap.quota());

    let least_work = if options.probes == Probes::Cheap {
        1 << 12
    } else if options.budget == Budget::Share || options.leak_proof != LeakProof::Whole {
        1 << 18
    } else {
        1 << 20
    };
    let mut rounds = Rounds {
        first_granted: vec![false; ops.len()],
        widenings: vec![0; ops.len()],
        ..Rounds::default()
    };
    let (mut until, mut before, mut rises) = (FIRST_WORK, (at_first, 0), 0);
    let mut reserved = at_first[1];
    let lost = loop {
        let calls = heap.store_calls();
        rounds.run_one(heap, ops)?;
        if rounds.is_dry {
            // Its memory was all there from the start, and its blocks have been all over that.
            let reach = rounds.reach();
            let left =
                Probe::new(heap).fill_exactly(reach.min(2 * peak.max(64)), &[])?.release()?;
            let had = left.bytes + left.blocks * OVERHEAD_PER_PIECE;
            break (peak <= reach / 16 && had < reach / 2)
                .then(|| (reach - left.bytes, format!("run its heap of about {reach} bytes dry")));
        }
        let now = if heap.store_calls() == calls && rounds.work < until {
            continue;
        } else {
            mapped(heap)
        };
        let step = now[1].saturating_sub(std::mem::replace(&mut reserved, now[1]));
        if now[1] != usize::MAX {
            proof[1] = proof[1].max(step.saturating_mul(STEPS_IN_PROOF));
        }
        if (0..2).any(|gauge| now[gauge].saturating_sub(at_first[gauge]) > proof[gauge]) {
            let truly = usage(heap);
            let [accessible, all] =
                [0, 1].map(|gauge| truly[gauge].saturating_sub(at_first[gauge]));
            let more = if accessible > proof[0] { accessible } else { accessible.max(all) };
            if is_only_between_aligned_blocks(heap, ops, accessible.max(all), truly[0])? {
                break None;
            }
            let how = if now[0] == usize::MAX { " in thousands of mappings" } else { "" };
            break Some((
                more,
                format!("make it map {more} more bytes{how}, though at most {peak} are ever live"),
            ));
        } else if rounds.work < until || rounds.count < 2 {
            continue;
        }
        let has_mapped_more = now[0] > before.0[0] || now[1] > before.0[1];
        let is_growing = has_mapped_more || rounds.reach() > before.1;
        rises = if is_growing { rises + u32::from(has_mapped_more) } else { 0 };
        let is_trend =
            has_mapped_more && rises >= RISES_FOR_KIND_ONLY && rounds.count >= ROUNDS_FOR_KIND_ONLY;
        if options.leak_proof != LeakProof::Whole && is_trend {
            // Smaller blocks leak more slowly, so a shrinker must stop while a proof is in reach.
            let share = share_of_proof(at_first, now, proof).max(pieces(heap));
            let (work, count) = (rounds.work as f64 / share, rounds.count as f64 / share);
            let is_near = work <= NEAR_WORK || count <= NEAR_ROUNDS;
            let is_in_reach =
                work <= (MOST_WORK / 2) as f64 && (is_near || options.probes == Probes::All);
            break is_in_reach.then(|| (0, String::new()));
        }
        let is_settled =
            rounds.work >= least_work || rounds.is_cycling && options.probes == Probes::Cheap;
        if !is_growing && is_settled
            || rounds.work >= MOST_WORK / if options.probes == Probes::Cheap { 8 } else { 1 }
        {
            break None;
        }
        (until, before) = (2 * rounds.work, (now, rounds.reach()));
        rounds.earlier_addresses = Some(rounds.addresses);
    };
    let Some((lost, effect)) = lost else { return Ok(()) };
    let message = format!(
        "memory is lost without bound: {} of this workload, each freeing all it takes, {effect}",
        counted(rounds.count, "round")
    );
    // The block that keeps landing on new memory is the one whose old place is not used again.
    let widest = (0..ops.len())
        .filter(|&index| rounds.widenings[index] > 2)
        .max_by_key(|&index| rounds.widenings[index]);
    let guilty = widest
        .and_then(|index| ops.iter().rposition(|op| op.block() == ops[index].block()))
        .or(rounds.refusal);
    heap.status.set_stage(Stage::End);
    let evidence =
        Evidence::Dry { workload: workload.script, kept: 0, rounds: rounds.count, guilty };
    Err(heap.fault(Kind::Leak, message).losing(lost).seen_by(evidence).into())
}
