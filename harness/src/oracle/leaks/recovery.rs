//! Conservation for `recovers=full`: a drained heap must grant what a fresh one did.

use std::borrow::Cow;

use super::witness::{Reported, Witnesses};
use super::{Effort, Obtained, Probe, Witness};
use crate::exec::{Evidence, Fault, Instance, Stage, Step};
use crate::model::{Kind, Script};
use crate::oracle::checked::Checked;
use crate::oracle::checks::guards;
use crate::ranges;
use crate::text::counted;

/// What an allocator makes of new bytes may depend on what is live at the time: it may decline a
/// small extension, or need a header that a free neighbour would have saved. Without a walk, a loss
/// up to this much for each such growth cannot be told from that.
const SLACK_PER_LATE_GROWTH: usize = 256;
const SLACK_PER_PIECE: usize = 64;

#[derive(Default)]
pub(crate) struct Recovery(Witnesses);

impl Recovery {
    /// `script` gives the operations that led to this drained heap.
    pub fn check<'a>(
        &mut self,
        checked: &mut Checked,
        script: &dyn Fn() -> Cow<'a, Script>,
        effort: Effort,
        check_totals: bool,
    ) -> Step {
        let (shape, growth) = checked.heap.history();
        let witness = match self.0.get(shape, growth) {
            Some(known) => known,
            // Only one heap exists at a time, so the trace has to run again afterwards. It went
            // first so that its own faults are found before any that the witness meets.
            None => {
                checked.heap.status.set_stage(Stage::Probe);
                let witness = self.0.record(&mut Probe::new(&mut checked.heap))?;
                if !run_again(checked, &script())? {
                    return Ok(());
                }
                witness
            }
        };
        let drained = Reported::read(&mut checked.heap, &mut checked.model.walks.free);
        checked.heap.status.set_stage(Stage::Probe);
        let mut probe = Probe::new(&mut checked.heap);
        let served = witness.replay(&mut probe)?;
        probe.release()?;
        if !served {
            return judge_refusal(checked, &witness, &script(), effort);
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
    let built = checked.play(script, script.ops.len())?;
    checked.drain().map(|()| built)
}

fn judge_refusal(
    checked: &mut Checked,
    witness: &Witness,
    script: &Script,
    effort: Effort,
) -> Step {
    let certain = checked.late_growths == 0 && checked.heap.regions().len() == 1;
    let (fresh, mut now) = (witness.obtained, Obtained::default());
    if !effort.kind_only || !certain {
        // The witness has disturbed the heap, so the loss is measured on a new run.
        if !run_again(checked, script)? {
            return Ok(());
        }
        checked.heap.status.set_stage(Stage::Probe);
        now = Probe::new(&mut checked.heap).fill_exactly(usize::MAX)?.release()?;
    }
    let is_loss = match checked.late_growths {
        // Which region serves which request may differ, so only the sum is comparable.
        0 => certain || now.bytes < fresh.bytes || now.largest < fresh.largest / 2,
        growths => {
            let pieces = now.blocks.saturating_sub(fresh.blocks);
            now.bytes + growths * SLACK_PER_LATE_GROWTH + pieces * SLACK_PER_PIECE < fresh.bytes
        }
    };
    if is_loss { Err(leak(&checked.heap, witness, now).into()) } else { Ok(()) }
}

fn leak(heap: &Instance, witness: &Witness, now: Obtained) -> Box<Fault> {
    let fresh = witness.obtained;
    let gone = fresh.bytes.saturating_sub(now.bytes);
    let (lost, message) = if gone > 0 {
        let message = format!(
            "{} lost: with everything freed, the heap gives {} of the {} bytes that it gave \
                 when new, and no block over {}",
            counted(gone, "byte"),
            now.bytes,
            fresh.bytes,
            now.largest
        );
        (gone, message)
    } else {
        let message = format!(
            "free neighbours do not merge: with everything freed, the heap refuses what it \
                 gave when new, and its largest block is {} where it was {}",
            counted(now.largest, "byte"),
            fresh.largest
        );
        (fresh.largest.saturating_sub(now.largest), message)
    };
    heap.status.set_stage(Stage::End);
    let evidence = Evidence::Witness { requests: witness.requests.clone() };
    heap.fault(Kind::Leak, message).losing(lost).seen_by(evidence)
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
        Err(heap.fault(Kind::WrongStats, message).seen_by(Evidence::Count(fresh..fresh + 1)).into())
    } else if let Some((fresh, drained)) = wrong(all.map(|reported| reported.walked)) {
        let message = format!(
            "with everything freed the walk shows {drained} free bytes, not the {fresh} that \
             it began with"
        );
        Err(heap.fault(Kind::WrongStats, message).into())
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
    let obtained = ranges::union(probe.fill_exactly(usize::MAX)?.extents());
    probe.release()?;
    if ranges::intersect(&fault.bytes, &obtained) {
        let left_out = counted(fault.lost.take().unwrap_or(0), "byte");
        fault.kind = Kind::WrongStats;
        fault.message =
            format!("the walk and the footprints leave out {left_out} that the heap still has");
    }
    Ok(fault)
}
