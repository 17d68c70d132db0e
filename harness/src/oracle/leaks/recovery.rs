//! Conservation for `recovers=full`: a drained heap must grant what a fresh one did.

use std::borrow::Cow;

use heapfuzz_allocators::Recovers;

use super::witness::{Reported, Witnesses};
use super::{Obtained, Probe, Witness};
use crate::exec::{Evidence, Fault, Instance, Stage, Step};
use crate::model::{Kind, Limits, Op, Script, Shape};
use crate::oracle::checked::Checked;
use crate::oracle::checks::guards;
use crate::oracle::{LeakProof, RunOptions};
use crate::ranges;
use crate::text::counted;

/// An extension smaller than this may be too small for a block of its own. If the block before it
/// is live, the allocator may leave it unused until the region grows again.
const SMALL_EXTENSION: usize = 64;
/// Next fit starts a fill in the middle of a region, which cuts it into this many more pieces.
const PIECES_CUT_BY_NEXT_FIT: usize = 2;

#[derive(Default)]
pub(crate) struct Recovery(Witnesses);

impl Recovery {
    /// `script` gives the operations that led to this drained heap.
    pub fn check<'a>(
        &mut self,
        checked: &mut Checked,
        script: &dyn Fn() -> Cow<'a, Script>,
        options: RunOptions,
        check_totals: bool,
    ) -> Step {
        let (shape, growth) = checked.heap.history();
        let witness = match self.0.get(shape, growth) {
            Some(known) => known,
            // Only one heap exists at a time, so the trace has to run again afterwards. It went
            // first so that its own faults are found before any that the witness meets.
            None => {
                checked.heap.status.set_stage(Stage::Probe);
                let witness = self.0.record(&mut Probe::checked(checked))?;
                if !run_again(checked, &script())? {
                    return Ok(());
                }
                witness
            }
        };
        let drained = Reported::read(&mut checked.heap, &mut checked.model.walks.free);
        checked.heap.status.set_stage(Stage::Probe);
        let mut probe = Probe::checked(checked);
        let served = witness.replay(&mut probe)?;
        probe.release()?;
        if !served {
            return judge_refusal(checked, &witness, &script(), options);
        }
        guards::check(&mut checked.heap)?;
        checked.heap.status.set_stage(Stage::End);
        match check_totals && checked.late_growths == 0 && drained != witness.when_fresh {
            true => check_reported(&mut checked.heap, &witness, drained),
            false => Ok(()),
        }
    }
}

/// False if the subject declines the heap this time.
fn run_again(checked: &mut Checked, script: &Script) -> Step<bool> {
    Ok(checked.play(script, script.ops.len())? && checked.drain()?)
}

/// Whether the trace leaves the witness served if the heap was filled and emptied before it. A heap
/// that grows on demand is then fully grown, while a fault shows as it did.
fn recovers_once_grown(checked: &mut Checked, witness: &Witness, script: &Script) -> Step<bool> {
    if !checked.begin(script.heap)? {
        return Ok(false);
    }
    checked.heap.status.set_stage(Stage::Probe);
    Probe::checked(checked).fill()?.release()?;
    // The checks have not seen the fill, and would take it for a wrong figure.
    script.ops.iter().try_for_each(|&op| Probe::checked(checked).apply(op).map(drop))?;
    checked.drain_unchecked()?;
    checked.heap.end_threads();
    if !checked.heap.contract().frees {
        checked.heap.apply_unobserved(Op::Reset)?;
    }
    checked.heap.status.set_stage(Stage::Probe);
    let mut probe = Probe::checked(checked);
    let served = witness.replay(&mut probe)?;
    probe.release().map(|_| served)
}

fn judge_refusal(
    checked: &mut Checked,
    witness: &Witness,
    script: &Script,
    options: RunOptions,
) -> Step {
    let (fresh, growth) = (witness.obtained, checked.heap.history().1);
    let is_one_block = fresh.blocks == 1 && growth.is_empty();
    let is_small = |op: &Op| matches!(*op, Op::Extend { by } if by < SMALL_EXTENSION);
    let small_extensions =
        if checked.late_growths > 0 { growth.iter().filter(|op| is_small(op)).count() } else { 0 };
    let measure = |checked: &mut Checked| {
        checked.heap.status.set_stage(Stage::Probe);
        let mut probe = Probe::checked(checked);
        let ends = probe.fill_exactly(usize::MAX, &witness.requests)?.ends();
        probe.release().map(|now| (ends, now))
    };
    // A race may go otherwise in another run.
    let after_race = if checked.heap.has_raced() { Some(measure(checked)?) } else { None };
    let may_split = checked.heap.contract().recovers == Recovers::Steady;
    let grows_on_demand =
        after_race.is_none() && !may_split && recovers_once_grown(checked, witness, script)?;
    if options.leak_proof != LeakProof::Whole && is_one_block && !grows_on_demand && !may_split {
        return Err(leak(&checked.heap, witness, Obtained::default(), false).into());
    }
    let mut probe = Probe::checked(checked);
    let roomy =
        probe.heap.contract().nearest(Shape { size: script.heap.size.max(8192), offset: 0 });
    let header = if probe.restart(roomy, &[])? { probe.header_size()? } else { 0 };
    let (ends, now) = match after_race {
        Some(measured) => measured,
        // The witness has disturbed the heap, so the loss is measured on a new run.
        None if run_again(checked, script)? => measure(checked)?,
        None => return Ok(()),
    };

    let tails = witness.ends.iter().zip(ends).map(|(fresh, now)| fresh.saturating_sub(now));
    let unused_tail: usize = match grows_on_demand {
        true => tails.sum(),
        false => {
            tails.filter(|tail| (1..SMALL_EXTENSION).contains(tail)).take(small_extensions).sum()
        }
    };
    let more_pieces = now.blocks.saturating_sub(fresh.blocks);
    let is_whole = now.bytes + unused_tail + more_pieces * header >= fresh.bytes;
    // Which of several regions serves which request may differ, and so may the pieces.
    let is_merged = now.largest + unused_tail >= fresh.largest
        && (more_pieces <= PIECES_CUT_BY_NEXT_FIT
            || witness.ends.len() > 1
            || checked.late_growths > 0);
    match is_whole && (is_merged || grows_on_demand || may_split) {
        true => Ok(()),
        false => Err(leak(&checked.heap, witness, now, is_whole && more_pieces > 0).into()),
    }
}

fn leak(heap: &Instance, witness: &Witness, now: Obtained, unmerged: bool) -> Box<Fault> {
    let fresh = witness.obtained;
    let gone = fresh.bytes.saturating_sub(now.bytes);
    let (lost, message) = if gone > 0 && !unmerged {
        let largest = (now.largest > 0).then(|| format!(", and no block over {}", now.largest));
        let message = format!(
            "{} lost: with everything freed, the heap gives {} of the {} bytes that it gave \
                 when new{}",
            counted(gone, "byte"),
            now.bytes,
            fresh.bytes,
            largest.unwrap_or_default()
        );
        (gone, message)
    } else {
        let message = format!(
            "free neighbours do not merge: with everything freed, the heap refuses what it \
                 gave when new, and its largest block is {} where it was {}",
            counted(now.largest, "byte"),
            fresh.largest
        );
        (if gone > 0 { gone } else { fresh.largest.saturating_sub(now.largest) }, message)
    };
    heap.status.set_stage(Stage::End);
    let evidence = Evidence::Witness { requests: witness.requests.clone() };
    heap.fault(Kind::Leak, message).losing(lost).unmerged(unmerged).seen_by(evidence)
}

/// All can be had again, so a count or a walk that has not returned to its first value is
/// wrong, unless the allocator merges lazily or sets itself up on first use. Then it agrees
/// with a fresh heap once both have been filled and emptied.
fn check_reported(heap: &mut Instance, witness: &Witness, drained: Reported) -> Step {
    let reused = Reported::read(heap, &mut Vec::new());
    let grown = !heap.history().1.is_empty();
    let all = [witness.when_fresh, witness.when_reused, drained, reused];
    let wrong = |figures: [Option<usize>; 4]| {
        let [fresh, fresh_reused, drained, reused] = figures.map(Option::unwrap_or_default);
        let settled = reused == fresh_reused || grown && drained == fresh_reused;
        let right = drained == fresh || reused == fresh || settled && fresh_reused > fresh / 2;
        (!right).then_some((fresh, drained))
    };
    if let Some((fresh, drained)) = wrong(all.map(|reported| reported.counted)) {
        let message = format!(
            "with everything freed the allocator counts {drained} free bytes, not the {fresh} \
             that it began with"
        );
        Err(heap
            .fault(Kind::WrongStats, message)
            .seen_by(Evidence::Count("free_bytes".into(), fresh..fresh + 1))
            .into())
    } else if let Some((fresh, drained)) = wrong(all.map(|reported| reported.walked)) {
        let message = format!(
            "with everything freed the walk shows {drained} free bytes, not the {fresh} that \
             it began with"
        );
        Err(heap.fault(Kind::WrongStats, message).into())
    } else if let Some((fresh, drained)) = wrong(all.map(|reported| reported.unused)) {
        let [fresh, drained] = [fresh, drained].map(|unused| heap.total() - unused);
        let message = format!(
            "with everything freed the allocator counts {drained} used bytes, not the {fresh} that it began with"
        );
        Err(heap
            .fault(Kind::WrongStats, message)
            .seen_by(Evidence::Count("used_bytes".into(), fresh..fresh + 1))
            .into())
    } else {
        Ok(())
    }
}

/// Bytes missing from a walk are lost only if they cannot be had again. Else the walk is wrong.
pub(crate) fn confirm_walked_leak(
    checked: &mut Checked,
    mut fault: Box<Fault>,
) -> Step<Box<Fault>> {
    if fault.kind != Kind::Leak || fault.evidence != Evidence::Audit {
        return Ok(fault);
    }
    checked.drain_unchecked()?;
    checked.heap.status.set_stage(Stage::Probe);
    let mut probe = Probe::new(&mut checked.heap);
    let obtained = ranges::union(probe.fill_exactly(usize::MAX, &[])?.extents());
    probe.release()?;
    if ranges::intersect(&fault.bytes, &obtained) {
        let left_out = counted(fault.lost.take().unwrap_or(0), "byte");
        fault.kind = Kind::WrongStats;
        fault.message =
            format!("the walk and the footprints leave out {left_out} that the heap still has");
    }
    Ok(fault)
}
