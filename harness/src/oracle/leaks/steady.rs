//! Loss without bound in a heap of a known size: a repeated workload must not run it dry.
//!
//! Running every workload until dry would take too long. So the heap's capacity is measured after
//! twice as many rounds each time, for as long as it falls in step with the rounds.

use std::ops::Range;

use super::blame::blame;
use super::drying::{Fill, repeat};
use super::figures::{Decline, Dry, Figures};
use super::judge::{SUSTAINED_FALLS, Verdict, falls, judge};
use super::workload::Workload;
use super::{Excuse, Obtained, Probe, judged};
use crate::exec::{Evidence, Stage, Step};
use crate::model::{Kind, Limits, Op, Script, Shape};
use crate::oracle::checked::Checked;
use crate::oracle::{Budget, LeakProof, Probes, RunOptions};
use crate::text::counted;

/// The first measurement comes after about this many operations.
const WARM_UP_OPS: usize = 512;
/// A heap with no room to spare needs this many rounds to fill its caches.
const WARM_UP_ROUNDS_WITHOUT_ROOM: usize = 32;
/// A trend is trusted after this many falls.
const FALLS_FOR_A_TREND: usize = 3;
const WHOLE_OPS: usize = 1 << 23;
const SHARE_OF_OPS: usize = WHOLE_OPS / 16;
/// A list allocator may look at every piece in every operation. A share has so many looks.
const SHARE_OF_LOOKS: usize = 1 << 25;
const WHOLE_LOOKS: u64 = 1 << 34;
/// See [`Excuse::BoundedCache`].
const LARGER: usize = 4;

/// A heap that is dry, or is sure to become so, after so many rounds.
struct Drained {
    rounds: usize,
    left: usize,
    fresh: usize,
}

/// One workload's rounds, on one heap after another.
struct Drying<'a> {
    checked: &'a mut Checked,
    workload: &'a Workload,
    options: RunOptions,
    decline: Decline,
}

impl Drying<'_> {
    fn ops(&self, rounds: usize) -> usize {
        rounds * self.workload.round().len()
    }

    /// Whether twice as many as `rounds` would cost too much.
    fn is_budget_spent(&self, rounds: usize) -> bool {
        let ops = self.ops(rounds);
        let pieces = self.decline.left.last().map_or(0, |left| left.blocks);
        if self.options.budget == Budget::Whole {
            return 2 * ops > WHOLE_OPS || pieces as u64 * ops as u64 > WHOLE_LOOKS;
        }
        // The last half of the rounds made the last fall.
        let falls = falls(&self.decline);
        let is_out_of_reach = falls.count >= FALLS_FOR_A_TREND
            && (falls.capacity / falls.last).saturating_mul(ops / 2) > 2 * SHARE_OF_OPS;
        // A case of the sample goes on until its rate can be told, however many pieces there are.
        let may_stop = self.options.probes == Probes::Cheap || falls.count >= SUSTAINED_FALLS;
        let has_many_looks = may_stop && pieces.saturating_mul(ops) > SHARE_OF_LOOKS;
        2 * ops > SHARE_OF_OPS || has_many_looks || is_out_of_reach
    }

    fn dry(&self, fresh: usize, left: Obtained) -> Dry {
        Dry { fresh, left, header: self.decline.header, is_roomy: self.workload.is_roomy }
    }

    /// Without room to spare a refusal means nothing, so the heap is judged by what is left.
    fn is_low(&mut self, left: Obtained) -> bool {
        if self.workload.is_roomy {
            return false;
        }
        let verdict = judge(Figures::Dry(&self.dry(self.workload.script.heap.size, left)));
        if verdict == Verdict::Excused(Excuse::NoRoomToSpare) {
            self.checked.note_excuse(Excuse::NoRoomToSpare);
        }
        verdict.is_leak()
    }

    /// Follows the heap's capacity until it stops falling or is lost.
    fn run(&mut self) -> Step<Option<Drained>> {
        let workload = self.workload;
        let least_rounds = if workload.is_roomy { 2 } else { WARM_UP_ROUNDS_WITHOUT_ROOM };
        let mut rounds = WARM_UP_OPS.div_ceil(workload.round().len()).max(least_rounds);
        if self.is_budget_spent(rounds / 2) {
            return Ok(None);
        }
        let mut probe = Probe::checked(self.checked);
        if probe.restart(workload.script.heap, &[])? {
            self.decline.header = probe.header_size()?;
        }
        loop {
            let now = repeat(self.checked, workload, rounds, Fill::Quick)?;
            if now.dry_in.is_some() || self.is_low(now.left) {
                return self.measure_dry(now.dry_in.unwrap_or(rounds), now.left);
            }
            self.decline.left.push(now.left);
            self.decline.is_budget_spent = self.is_budget_spent(rounds);
            if judge(Figures::Decline(&self.decline)) == Verdict::Settled {
                return Ok(None);
            }
            let falls = falls(&self.decline).count;
            if self.options.leak_proof != LeakProof::Whole && falls == FALLS_FOR_A_TREND {
                return Ok(Some(Drained { rounds, left: 0, fresh: 0 }));
            } else if self.decline.is_budget_spent {
                self.checked.note_unsettled();
                return Ok(None);
            }
            self.checked.heap.status.is_losing.set((falls >= SUSTAINED_FALLS).into());
            rounds *= 2;
        }
    }

    fn measure_dry(&mut self, rounds: usize, mut left: Obtained) -> Step<Option<Drained>> {
        let workload = self.workload;
        let fresh = repeat(self.checked, workload, 0, Fill::Quick)?.left.bytes;
        // The exact fill is slow, and cannot make up for half of a roomy heap.
        let is_hopeless = workload.is_roomy && self.dry(fresh / 2, left).is_leak();
        if self.dry(fresh, left).is_leak() && !is_hopeless {
            let largest = if workload.is_roomy { 2 * left.largest + 64 } else { usize::MAX };
            left = repeat(self.checked, workload, rounds, Fill::ExactUpTo(largest))?.left;
        }
        let dry = self.dry(fresh, left);
        let is_leak = judged(self.checked, Figures::Dry(&dry)).is_leak();
        Ok(is_leak.then_some(Drained { rounds, left: left.bytes, fresh }))
    }
}

/// False if a larger heap shows the loss to be bounded. None may be allowed, or affordable.
fn stands_on_a_larger_heap(
    checked: &mut Checked,
    workload: &Workload,
    rounds: usize,
) -> Step<bool> {
    let larger = workload.enlarged(LARGER, checked.heap.contract());
    let enough = 2 * LARGER * rounds;
    if larger.script.heap.size <= workload.script.heap.size
        || enough * workload.round().len() > WHOLE_OPS
    {
        return Ok(true);
    }
    let ran_dry = repeat(checked, &larger, enough, Fill::Quick)?.dry_in.is_some();
    Ok(judged(checked, Figures::LargerHeap { ran_dry }).is_leak())
}

fn check_workload(checked: &mut Checked, workload: &Workload, options: RunOptions) -> Step {
    if workload.round().is_empty() {
        return Ok(());
    }
    let drained = Drying { checked, workload, options, decline: Decline::default() }.run()?;
    checked.heap.status.is_losing.set(0);
    let Some(Drained { rounds, left, fresh }) = drained else { return Ok(()) };
    let mut guilty = None;
    if options.leak_proof == LeakProof::Whole {
        if !stands_on_a_larger_heap(checked, workload, rounds)? {
            return Ok(());
        }
        guilty = blame(checked, workload, rounds)?;
    }
    let message = format!(
        "memory is lost without bound{}: {} of this workload, each freeing all it takes, run a \
         heap of {} bytes dry, which then gives {left} of the {fresh} bytes that it gave when new",
        if workload.kept > 0 { " while one block stays live" } else { "" },
        counted(rounds, "round"),
        workload.script.heap.size
    );
    checked.heap.status.set_stage(Stage::End);
    let evidence =
        Evidence::Dry { workload: workload.script.clone(), kept: workload.kept, rounds, guilty };
    let fault = checked.heap.fault(Kind::Leak, message);
    Err(fault.losing(fresh.saturating_sub(left)).seen_by(evidence).into())
}

/// Whether a block of `size` that is freed between live ones is handed out again.
fn reuses(probe: &mut Probe<'_>, heap: Shape, size: usize) -> Step<bool> {
    if !probe.restart(heap, &[])? || probe.take_many(size, 8)? < 8 {
        return Ok(false);
    }
    let mut holes: Vec<Range<usize>> = Vec::new();
    for block in [1, 2, 4, 5] {
        holes.extend(probe.heap.block(block).map(|freed| freed.bytes()));
        probe.apply(Op::Free { block })?;
    }
    // It stops at the first, as a whole fill takes seconds where each request searches every block.
    let mut reused = false;
    while !reused && probe.take_many(size, 1)? == 1 {
        let newest = probe.heap.blocks().last().copied().flatten().map_or(0..0, |it| it.bytes());
        reused = holes.iter().any(|hole| newest.start < hole.end && hole.start < newest.end);
    }
    probe.release()?;
    Ok(reused)
}

#[derive(Default)]
pub(crate) struct Steady {
    reuses_blocks: Option<bool>,
}

impl Steady {
    /// See [`Excuse::StartsAnew`].
    pub fn reuses_blocks(&mut self, checked: &mut Checked) -> Step<bool> {
        if let Some(known) = self.reuses_blocks {
            return Ok(known);
        }
        let contract = *checked.heap.contract();
        let heap = contract.nearest(Shape { size: 256 << 10, offset: 0 });
        let allowed = |size: usize| size.min(heap.size / 32).min(contract.max_size).max(1);
        let (small, large) = (allowed(32), allowed(4096));
        let probe = &mut Probe::checked(checked);
        let reuses = reuses(probe, heap, small)?
            && (reuses(probe, heap, large)? || !probe.restart(heap, &[])? || !probe.take(large)?);
        probe.release()?;
        Ok(*self.reuses_blocks.insert(reuses))
    }

    /// `script` has just run, and the requests at the indexes `refusals` were refused.
    pub fn check(
        checked: &mut Checked,
        script: &Script,
        refusals: &[usize],
        options: RunOptions,
    ) -> Step {
        let contract = *checked.heap.contract();
        checked.heap.status.set_stage(Stage::Probe);
        let roomy = Workload::roomy(script, refusals, &contract, options.may_be_stored);
        for workload in &roomy.workloads {
            check_workload(checked, workload, options)?;
        }
        if options.probes == Probes::All && roomy.is_partial {
            check_workload(checked, &Workload::tight(script, &contract), options)?;
        }
        Ok(())
    }

    /// The same with a block kept live, as a heap may hide a loss by starting anew once it is empty.
    pub fn check_keeping_a_block(
        &mut self,
        checked: &mut Checked,
        script: &Script,
        refusals: &[usize],
        options: RunOptions,
    ) -> Step {
        checked.heap.status.set_stage(Stage::Probe);
        let roomy =
            Workload::roomy(script, refusals, checked.heap.contract(), options.may_be_stored);
        for workload in roomy.workloads.iter().filter_map(Workload::keeping_a_block) {
            if !self.reuses_blocks(checked)? {
                checked.note_excuse(Excuse::StartsAnew);
                break;
            }
            check_workload(checked, &workload, options)?;
        }
        Ok(())
    }
}
