//! The checks that cost as much as the heap is large: guards, walks and the subject's self-check.

use std::ops::Range;

use super::{BLOCK, Evidence, Fault, Runner, Stage, Step, Stop};
use crate::text::{counted, printable};
use crate::{Kind, probe, ranges};

impl Runner {
    pub(super) fn audit(&mut self) -> Step {
        self.check_guards()?;
        self.audit_books()
    }

    #[inline(never)]
    pub(super) fn audit_books(&mut self) -> Step {
        self.check_walk()?;
        self.rig.self_check().map_err(|broken| {
            self.wrong_stats(format!("the allocator's self-check failed: {}", printable(broken)))
                .into()
        })
    }

    pub(super) fn check_guards(&mut self) -> Step {
        let Some(damage) = self.rig.arena.damaged_guard() else { return Ok(()) };
        let message = format!("the allocator wrote to {}, outside the heap", self.place(&damage));
        let fault = self.fault(Kind::OutOfBounds, message).at(self.span(&damage));
        Err(fault.seen_by(Evidence::Audit).into())
    }

    /// A block is checked when it is freed anyway; this finds the damage sooner.
    pub(super) fn audit_contents(&mut self) -> Step {
        for (block, live) in self.shadow.iter() {
            if let Some(damage) = live.content.damage(&mut self.rig.arena, usize::MAX) {
                return Err(self.changed_while_live(block, &damage).into());
            }
        }
        Ok(())
    }

    fn wrong_stats(&self, message: String) -> Box<Fault> {
        self.fault(Kind::WrongStats, message).seen_by(Evidence::Audit)
    }

    /// Walks into `scratch.free`, as offsets in the arena. False if the subject has no walk.
    pub(super) fn walk_free(&mut self) -> Step<bool> {
        let mut free = std::mem::take(&mut self.scratch.free);
        let checked = self.rig.walk_free(&mut free).then(|| self.check_ranges(&mut free, "free"));
        self.scratch.free = free;
        checked.transpose().map(|walked| walked.is_some())
    }

    /// Brings `scratch.overhead` up to date. True if it is the subject's own word; else it is what
    /// new bytes did not show as free.
    pub(super) fn refresh_overhead(&mut self) -> Step<bool> {
        if self.state.lacks_overhead_walk {
            return Ok(false);
        }
        let mut overhead = std::mem::take(&mut self.scratch.overhead);
        self.state.lacks_overhead_walk = !self.rig.walk_overhead(&mut overhead);
        let checked = self.check_ranges(&mut overhead, "overhead");
        self.scratch.overhead = overhead;
        checked.map(|()| !self.state.lacks_overhead_walk)
    }

    /// Turns walked addresses into offsets, and checks that they are apart from all else.
    fn check_ranges(&self, walked: &mut [Range<usize>], what: &str) -> Step {
        let mut previous_end = 0;
        for range in walked {
            *range = self.in_arena(range);
            let shown = |flaw: &str| {
                self.wrong_stats(format!("the walk shows {} as {what}, {flaw}", self.place(range)))
            };
            if self.rig.arena.region_of(range).is_none() {
                return Err(shown("which is not inside the heap").into());
            } else if range.start < previous_end {
                let twice = range.start..range.end.min(previous_end);
                return Err(shown("and shows part of that twice").at(self.span(&twice)).into());
            } else if self.shadow.meets(range)
                && let Some((block, shared)) = self.shadow.culprit(range)
            {
                let fault = shown(&format!("but block {BLOCK} is live there"));
                return Err(fault.naming(block).at(self.span(&shared)).into());
            }
            previous_end = range.end;
        }
        Ok(())
    }

    /// Takes what the subject does not show as free among `new` bytes for its overhead.
    pub(super) fn note_fixed_overhead(&mut self, new: Range<usize>) -> Step {
        if self.refresh_overhead()? {
            return self.check_walk();
        }
        if self.walk_free()? {
            // Growth may move a sentinel, or put to use a sliver that was left over before.
            let (free, overhead) = (&self.scratch.free, &mut self.scratch.overhead);
            overhead.push(new);
            *overhead = ranges::difference(&ranges::union(overhead.drain(..)), free);
        }
        Ok(())
    }

    /// Walked evidence: free ranges, footprints and overhead must cover the regions exactly.
    pub(super) fn check_walk(&mut self) -> Step {
        if !self.walk_free()? {
            return Ok(());
        }
        let declared = self.refresh_overhead()?;
        let nothing_granted = self.state.tally.granted == 0;
        if !(self.state.has_footprints || declared && nothing_granted) {
            return Ok(());
        }
        let (free, overhead) = (&self.scratch.free, &self.scratch.overhead);
        let sum = |ranges: &[Range<usize>]| ranges.iter().map(Range::len).sum::<usize>();
        let free_bytes = sum(free);
        if declared
            && let Some(both) = overhead
                .iter()
                .find(|&range| !ranges::without(range.clone(), free).eq([range.clone()]))
        {
            let message = format!("the walks show {} as overhead and as free", self.place(both));
            return Err(self.wrong_stats(message).at(self.span(both)).into());
        }
        if !declared || free_bytes + sum(overhead) + self.shadow.bytes != self.rig.total() {
            self.check_nothing_missing()?;
        }
        if let Some(count) = self.rig.free_bytes().filter(|&count| count != free_bytes) {
            self.miscounted(count, free_bytes..free_bytes + 1);
        }
        Ok(())
    }

    fn check_nothing_missing(&self) -> Step {
        let (free, overhead) = (&self.scratch.free, &self.scratch.overhead);
        let missing: Vec<Range<usize>> = (self.rig.arena.regions().iter())
            .flat_map(|region| self.shadow.gaps(region.clone()))
            .flat_map(|gap| ranges::without(gap, free))
            .flat_map(|unlisted| ranges::without(unlisted, overhead))
            .collect();
        if missing.is_empty() {
            return Ok(());
        }
        let lost: usize = missing.iter().map(Range::len).sum();
        let message =
            format!("{} went missing: neither live nor in the walk", counted(lost, "byte"));
        let mut fault = self.fault(Kind::Leak, message).losing(lost).seen_by(Evidence::Audit);
        fault.bytes = missing.iter().map(|range| self.span(range)).collect();
        Err(fault.into())
    }

    /// Bytes missing from a walk are lost only if they cannot be had again. Else the walk is wrong.
    pub(super) fn confirm_walked_leak(&mut self, stop: Stop) -> Stop {
        let mut fault = match stop {
            Stop::Fault(fault) if fault.kind == Kind::Leak && fault.evidence == Evidence::Audit => {
                fault
            }
            other => return other,
        };
        self.drain_unchecked();
        self.rig.pulse.set_stage(Stage::Probe);
        let mut blocks = Vec::new();
        probe::fill_exactly(&mut self.rig, &mut blocks);
        let obtained =
            ranges::union(blocks.iter().map(|held| self.extent_of(held)).collect::<Vec<_>>());
        probe::release(&mut self.rig, &mut blocks);
        if ranges::intersect(&fault.bytes, &obtained) {
            let left_out = counted(fault.lost.take().unwrap_or(0), "byte");
            fault.kind = Kind::WrongStats;
            fault.message =
                format!("the walk and the footprints leave out {left_out} that the heap still has");
        }
        fault.into()
    }
}
