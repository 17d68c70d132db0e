//! Probed evidence: a drained heap must grant what a fresh one did.

use std::borrow::Cow;
use std::rc::Rc;

use super::{Evidence, Runner, Span, Stage, Step};
use crate::Kind;
use crate::probe::{self, Books, Witness, Yield};
use crate::rig::Held;
use crate::text::counted;
use crate::trace::Script;

/// What an allocator makes of new bytes may depend on what is live at the time: it may decline a
/// small extension, or need a header that a free neighbour would have saved. Without a walk, a loss
/// up to this much for each such growth cannot be told from that.
const SLACK_PER_LATE_GROWTH: usize = 256;
const SLACK_PER_PIECE: usize = 64;

impl Runner {
    /// `script` gives the operations that led to this drained heap.
    pub(super) fn check_recovery<'a>(
        &mut self,
        script: &dyn Fn() -> Cow<'a, Script>,
        check_books: bool,
    ) -> Step {
        let (shape, growth) = self.rig.history();
        let witness = match self.witnesses.get(shape, growth) {
            Some(known) => known,
            None => self.record_and_return(&script())?,
        };
        if !self.rig.has_heap() {
            return Ok(());
        }
        let drained = Books::read(&mut self.rig, &mut self.scratch.free);
        self.rig.pulse.set_stage(Stage::Probe);
        let served = witness.replay(&mut self.rig, &mut self.scratch.blocks);
        probe::release(&mut self.rig, &mut self.scratch.blocks);
        if !served {
            return self.judge_refusal(&witness, script);
        }
        self.check_guards()?;
        self.rig.pulse.set_stage(Stage::End);
        match check_books && self.state.late_growths == 0 && drained != witness.when_fresh {
            true => self.check_books(&witness, drained),
            false => Ok(()),
        }
    }

    /// Only one heap may exist at a time, so the trace has to run again after a new witness is
    /// recorded. It goes first so that its own faults are found before any that the witness meets.
    fn record_and_return(&mut self, script: &Script) -> Step<Rc<Witness>> {
        let (shape, growth) = self.rig.history();
        let growth = growth.to_vec();
        self.rig.pulse.set_stage(Stage::Probe);
        let witness = self.witnesses.get_or_record(&mut self.rig, shape, &growth)?;
        self.run_again(script)?;
        Ok(witness)
    }

    /// False if the subject declines the heap this time.
    fn run_again(&mut self, script: &Script) -> Step<bool> {
        let built = self.play(script, script.ops.len())?;
        self.drain().map(|()| built)
    }

    fn judge_refusal<'a>(
        &mut self,
        witness: &Witness,
        script: &dyn Fn() -> Cow<'a, Script>,
    ) -> Step {
        let certain = self.state.late_growths == 0 && self.rig.arena.regions().len() == 1;
        let mut now = Yield::default();
        if !self.hurried || !certain {
            // The witness has disturbed the heap, so the loss is measured on a new run.
            if !self.run_again(&script())? {
                return Ok(());
            }
            self.rig.pulse.set_stage(Stage::Probe);
            probe::fill_exactly(&mut self.rig, &mut self.scratch.blocks);
            now = Yield::of(&self.scratch.blocks);
            probe::release(&mut self.rig, &mut self.scratch.blocks);
        }
        if certain || self.is_loss(witness.obtained, now) {
            self.leak(witness, now)
        } else {
            Ok(())
        }
    }

    fn is_loss(&self, fresh: Yield, now: Yield) -> bool {
        match self.state.late_growths {
            // Which region serves which request may differ, so only the sum is comparable.
            0 => now.bytes < fresh.bytes || now.largest < fresh.largest / 2,
            growths => {
                let pieces = now.blocks.saturating_sub(fresh.blocks);
                now.bytes + growths * SLACK_PER_LATE_GROWTH + pieces * SLACK_PER_PIECE < fresh.bytes
            }
        }
    }

    fn leak(&mut self, witness: &Witness, now: Yield) -> Step {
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
        self.rig.pulse.set_stage(Stage::End);
        let evidence = Evidence::Witness { requests: witness.requests.clone(), fresh, now };
        Err(self.fault(Kind::Leak, message).losing(lost).seen_by(evidence).into())
    }

    /// The bytes of a block that the harness has taken for itself.
    pub(super) fn extent_of(&mut self, held: &Held) -> Span {
        let start = held.address();
        let requested = start..start.saturating_add(held.size());
        let addresses = match self.rig.arena.region_of(&self.in_arena(&requested)) {
            Some(_) => self.rig.footprint(held).unwrap_or(requested),
            None => requested,
        };
        self.span(&self.in_arena(&addresses))
    }

    /// All can be had again, so a count or a walk that has not returned to its first value is
    /// wrong, unless the allocator merges lazily or sets itself up on first use. Then it agrees
    /// with a fresh heap once both have been filled and emptied.
    fn check_books(&mut self, witness: &Witness, drained: Books) -> Step {
        let reused = Books::read(&mut self.rig, &mut self.scratch.free);
        let grown = !self.rig.history().1.is_empty();
        let all = [witness.when_fresh, witness.when_reused, drained, reused];
        let wrong = |figures: [Option<usize>; 4]| {
            let [fresh, fresh_reused, drained, reused] = figures.map(Option::unwrap_or_default);
            let settled = reused == fresh_reused || grown && drained == fresh_reused;
            let right = drained == fresh || reused == fresh || settled && fresh_reused > fresh / 2;
            (!right).then_some((fresh, drained))
        };
        if let Some((fresh, drained)) = wrong(all.map(|books| books.counted)) {
            let message = format!(
                "with everything freed the allocator counts {drained} free bytes, not the {fresh} \
                 that it began with"
            );
            Err(self
                .fault(Kind::WrongStats, message)
                .seen_by(Evidence::Count(fresh..fresh + 1))
                .into())
        } else if let Some((fresh, drained)) = wrong(all.map(|books| books.walked)) {
            let message = format!(
                "with everything freed the walk shows {drained} free bytes, not the {fresh} that \
                 it began with"
            );
            Err(self.fault(Kind::WrongStats, message).into())
        } else {
            Ok(())
        }
    }
}
