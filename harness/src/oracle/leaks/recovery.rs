//! Conservation for `recovers=full`: a drained heap must grant what a fresh one did.

use std::borrow::Cow;

use heapfuzz_allocators::Recovers;

use super::figures::{Figures, Refill};
use super::judge::{Loss, Verdict};
use super::reported::{Reported, check_reported};
use super::witness::Witnesses;
use super::{Obtained, Probe, Witness, judged};
use crate::exec::{Effect, Evidence, Fault, Instance, Stage, Step};
use crate::model::{Kind, Limits, Op, Script, Shape};
use crate::oracle::checked::Checked;
use crate::oracle::checks::guards;
use crate::oracle::{LeakProof, RunOptions};
use crate::text::counted;

/// A header is measured on a heap of at least this size.
const ROOM_FOR_HEADERS: usize = 8192;

#[derive(Default)]
pub(crate) struct Recovery(Witnesses);

impl Recovery {
    /// `script` gives the operations that led to this drained heap.
    pub fn check<'a>(
        &mut self,
        checked: &mut Checked,
        script: &dyn Fn() -> Cow<'a, Script>,
        options: RunOptions,
        checks_counts: bool,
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
        if !serves(checked, &witness)? {
            return check_refill(checked, &witness, &script(), options);
        }
        guards::check(&mut checked.heap)?;
        checked.heap.status.set_stage(Stage::End);
        if checks_counts && checked.late_growths == 0 && drained != witness.when_fresh {
            check_reported(checked, witness.when_fresh, witness.when_reused, drained)?;
        }
        Ok(())
    }
}

/// False if the subject declines the heap this time.
fn run_again(checked: &mut Checked, script: &Script) -> Step<bool> {
    Ok(checked.play(script, script.ops.len())? && checked.drain()?)
}

/// Whether the empty heap grants all the requests of `witness`.
fn serves(checked: &mut Checked, witness: &Witness) -> Step<bool> {
    checked.heap.status.set_stage(Stage::Probe);
    let mut probe = Probe::checked(checked);
    let served = witness.replay(&mut probe)?;
    probe.release()?;
    Ok(served)
}

/// Whether the trace leaves the witness served if the heap was filled and emptied before it. A heap
/// that grows on demand is then fully grown, while a fault shows as it did.
fn recovers_once_grown(checked: &mut Checked, witness: &Witness, script: &Script) -> Step<bool> {
    if !checked.begin(script.heap)? {
        return Ok(false);
    }
    checked.heap.status.set_stage(Stage::Probe);
    Probe::checked(checked).fill()?.release()?;
    let mut has_granted = false;
    for &op in &script.ops {
        // The checks have not seen the fill, and would take it for a wrong figure.
        let effect = Probe::checked(checked).apply(op)?;
        has_granted |= op.is_alloc() && effect == Effect::Done;
    }
    checked.drain_unchecked()?;
    checked.heap.end_threads();
    if !checked.heap.contract().frees {
        checked.heap.apply_unobserved(Op::Reset)?;
    }
    // A heap that has kept the pieces of the fill grants nothing else, and so loses nothing.
    Ok(has_granted && serves(checked, witness)?)
}

/// The same for a race, which may not go wrong again. So it counts only if the same calls in turn
/// leave the witness refused too.
fn recovers_once_grown_in_turn(
    checked: &mut Checked,
    witness: &Witness,
    script: &Script,
) -> Step<bool> {
    let calls = script.ops.iter().copied().filter(|op| !matches!(op, Op::Race | Op::Join));
    let in_turn = script.with_ops(calls);
    Ok(run_again(checked, &in_turn)?
        && !serves(checked, witness)?
        && recovers_once_grown(checked, witness, &in_turn)?)
}

fn header_size(checked: &mut Checked, heap: Shape) -> Step<usize> {
    let size = heap.size.max(ROOM_FOR_HEADERS);
    let roomy = checked.heap.contract().nearest(Shape { size, offset: 0 });
    checked.heap.status.set_stage(Stage::Probe);
    let mut probe = Probe::checked(checked);
    if probe.restart(roomy, &[])? { probe.header_size() } else { Ok(0) }
}

/// Fills the drained heap, and notes what it gives in `refill`.
fn fill(checked: &mut Checked, witness: &Witness, refill: &mut Refill) -> Step {
    checked.heap.status.set_stage(Stage::Probe);
    let mut probe = Probe::checked(checked);
    let ends = probe.fill_exactly(usize::MAX, &witness.requests)?.ends();
    refill.now = probe.release()?;
    refill.tails =
        witness.ends.iter().zip(ends).map(|(fresh, now)| fresh.saturating_sub(now)).collect();
    Ok(())
}

/// The drained heap has just refused the witness.
fn check_refill(
    checked: &mut Checked,
    witness: &Witness,
    script: &Script,
    options: RunOptions,
) -> Step {
    let (_, growth) = checked.heap.history();
    let is_one_block = witness.obtained.blocks == 1 && growth.is_empty();
    let extensions = growth.iter().filter(|op| matches!(op, Op::Extend { .. }));
    let mut refill = Refill {
        fresh: witness.obtained,
        late_growths: checked.late_growths,
        extensions: extensions.filter_map(|op| op.size()).collect(),
        may_split: checked.heap.contract().recovers == Recovers::Steady,
        ..Refill::default()
    };
    if checked.heap.has_raced() {
        // A race may go otherwise in another run, so this heap is measured as it is.
        fill(checked, witness, &mut refill)?;
        refill.recovers_once_grown =
            !refill.may_split && recovers_once_grown_in_turn(checked, witness, script)?;
    } else {
        refill.recovers_once_grown =
            !refill.may_split && recovers_once_grown(checked, witness, script)?;
        // Where one block was refused, no figure can change the kind of finding.
        let is_sure = is_one_block && !refill.recovers_once_grown && !refill.may_split;
        if is_sure && options.leak_proof != LeakProof::Whole {
            let loss = Loss::Bytes(refill.fresh.bytes);
            return Err(leak(&checked.heap, witness, refill.now, loss).into());
        }
        // The witness has disturbed the heap, so the loss is measured on a new run.
        if !run_again(checked, script)? {
            return Ok(());
        }
        fill(checked, witness, &mut refill)?;
    }
    refill.header = header_size(checked, script.heap)?;
    match judged(checked, Figures::Refill(&refill)) {
        Verdict::Leak(loss) => Err(leak(&checked.heap, witness, refill.now, loss).into()),
        _ => Ok(()),
    }
}

fn leak(heap: &Instance, witness: &Witness, now: Obtained, loss: Loss) -> Box<Fault> {
    let fresh = witness.obtained;
    let message = match loss {
        Loss::Bytes(gone) => {
            let largest = (now.largest > 0).then(|| format!(", and no block over {}", now.largest));
            format!(
                "{} lost: with everything freed, the heap gives {} of the {} bytes that it gave \
                 when new{}",
                counted(gone, "byte"),
                now.bytes,
                fresh.bytes,
                largest.unwrap_or_default()
            )
        }
        Loss::Unmerged => format!(
            "free neighbours do not merge: with everything freed, the heap refuses what it gave \
             when new, and its largest block is {} where it was {}",
            counted(now.largest, "byte"),
            fresh.largest
        ),
    };
    let lost = match fresh.bytes.saturating_sub(now.bytes) {
        0 => fresh.largest.saturating_sub(now.largest),
        gone => gone,
    };
    heap.status.set_stage(Stage::End);
    let evidence = Evidence::Witness { requests: witness.requests.clone() };
    let is_unmerged = loss == Loss::Unmerged && now.blocks > fresh.blocks;
    heap.fault(Kind::Leak, message).losing(lost).unmerged(is_unmerged).seen_by(evidence)
}
