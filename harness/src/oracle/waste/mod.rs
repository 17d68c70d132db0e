//! The proof that a small block takes a large share of the heap. It needs no hook and no promise.
//!
//! Each step rules out a sound design: a page that serves more blocks of that size, a full table, a
//! realloc that shrinks in place, and a pool that has nothing smaller to give.

mod experiments;

use self::experiments::{Asked, Experiment, Freeing, Seen, Then};
use super::check::WasteSuspect;
use super::{Budget, Runner};
use crate::exec::{BLOCK, Evidence, Fault, Span, Stage, Step};
use crate::model::{Align, BlockId, Kind, Limits, Op, Script, Shape};
use crate::ranges::union;
use crate::sys::coverage;
use crate::text::counted;

/// A large share is more than one part in this many of what a new heap gives.
const LARGE_SHARE: usize = 4;
/// A search may spend this many calls on proofs, and then one call in so many.
const FIRST_CALLS: u64 = 1 << 16;
const ONE_CALL_IN: u64 = 64;

/// What is proved of a block.
struct Waste {
    /// The bytes after it that nothing else can have.
    room: Span,
    /// How many of them could be had before.
    taken: usize,
    /// The same request was seen to need no more than this.
    needed: usize,
    /// Whether earlier blocks had a good part of that room.
    is_reused: bool,
}

struct Proof<'a> {
    runner: &'a mut Runner,
    script: &'a Script,
    block: BlockId,
    /// The operation that gave the block its size.
    index: usize,
    asked: Asked,
    /// The operation that was refused.
    refusal: usize,
    refused: Asked,
}

fn length(span: &Span) -> usize {
    (span.end - span.start).max(0) as usize
}

/// The bytes of `spans`, which are apart, that lie in `room`.
fn bytes_in(spans: &[Span], room: &Span) -> usize {
    spans.iter().map(|span| length(&(span.start.max(room.start)..span.end.min(room.end)))).sum()
}

fn asked_by(mut op: Op) -> Option<Asked> {
    let align = op.align_mut().map_or(Align::ONE, |align| *align);
    Some(Asked { size: op.bytes()?, align })
}

impl<'a> Proof<'a> {
    fn new(runner: &'a mut Runner, script: &'a Script, suspect: WasteSuspect) -> Option<Self> {
        let WasteSuspect { block, refusal } = suspect;
        let refused = asked_by(*script.ops.get(refusal)?)?;
        let index = script.ops[..refusal].iter().rposition(|op| op.block() == Some(block))?;
        let asked = asked_by(script.ops[index])?;
        Some(Self { runner, script, block, index, asked, refusal, refused })
    }

    fn fault(&self, waste: Waste) -> Box<Fault> {
        let Waste { room, taken, needed, .. } = waste;
        let message = format!(
            "a request for {} was refused because block {BLOCK}, of {}, takes at least {taken} \
             bytes that were never used. Elsewhere such a block fits in {needed} (splits=no allows this)",
            counted(self.refused.size, "byte"),
            counted(self.asked.size, "byte"),
        );
        let fault = Fault::new(Kind::FalseOom, Stage::Op(self.refusal), message);
        fault.naming(self.block).at(room).seen_by(Evidence::Refusal)
    }

    fn run(&mut self, heap: Shape, ops: usize, freeing: Freeing, then: Then) -> Step<Seen> {
        let experiment = Experiment { heap, ops: &self.script.ops[..ops], freeing, then };
        let instance = &self.runner.checked.heap;
        let calls_before = instance.calls();
        let memory_cost = instance.memory().cost_of_a_trial(self.script, instance.contract());
        let seen = self.runner.guarded(|run| experiment.run(&mut run.checked.heap))?;
        self.runner.calls_on_waste +=
            memory_cost + (self.runner.checked.heap.calls() - calls_before);
        Ok(seen)
    }

    fn fill(&mut self, ops: usize, freeing: Freeing) -> Step<Seen> {
        self.run(self.script.heap, ops, freeing, Then::Fill(self.asked))
    }

    /// The bytes after the block in which no request is served, even with all other blocks freed.
    fn unusable_room(&mut self) -> Step<Option<Span>> {
        let seen = self.fill(self.index + 1, Freeing::AllBut(self.block))?;
        let Some(block) = seen.used.last().filter(|_| seen.is_full) else { return Ok(None) };
        let starts = seen.granted.iter().map(|other| other.start);
        let end = starts.filter(|&start| start >= block.start).fold(seen.heap_end, i64::min);
        Ok(Some(block.end..end))
    }

    /// At most `few` bytes in which the same request is served: on this heap, or on one that small.
    fn seen_to_fit(&mut self, few: usize) -> Step<Option<usize>> {
        // A pool may fall back on a large slot, so small ones count only if some were left.
        let is_alloc = self.script.ops[self.index].is_alloc();
        let ops = if is_alloc { self.index + 1 } else { self.index };
        let mut seen =
            self.run(self.script.heap, ops, Freeing::Nothing, Then::Repeatedly(self.asked))?;
        seen.granted.sort_unstable_by_key(|block| block.start);
        let distances = seen.granted.windows(2).map(|pair| length(&(pair[0].start..pair[1].start)));
        if let Some(distance) = distances.min().filter(|&distance| distance <= few) {
            return Ok(Some(distance));
        }
        let small = self.runner.checked.heap.contract().nearest(Shape { size: few, offset: 0 });
        if small.size > few {
            return Ok(None);
        }
        let seen = self.run(small, 0, Freeing::Nothing, Then::Once(self.asked))?;
        Ok((!seen.granted.is_empty()).then_some(small.size))
    }

    fn waste(&mut self) -> Step<Option<Waste>> {
        let Asked { size, align } = self.asked;
        let Some(room) = self.unusable_room()? else { return Ok(None) };
        if !WasteSuspect::is_small(size, align, length(&room)) {
            return Ok(None);
        }
        let before = self.fill(self.index, Freeing::Nothing)?;
        let taken = bytes_in(&before.granted, &room);
        if !WasteSuspect::is_small(size, align, taken)
            || !WasteSuspect::fits_with_ease(self.refused.size, self.refused.align, taken)
        {
            return Ok(None);
        }
        let new = self.fill(0, Freeing::Nothing)?;
        let large = new.granted.iter().map(length).sum::<usize>() / LARGE_SHARE;
        let freed = self.fill(self.index + 1, Freeing::All)?;
        if !new.is_full || taken <= large || bytes_in(&freed.granted, &room) <= large {
            return Ok(None);
        }
        let instead =
            self.run(self.script.heap, self.index, Freeing::Nothing, Then::Once(self.refused))?;
        if instead.granted.is_empty() {
            return Ok(None);
        }
        let Some(needed) = self.seen_to_fit(taken / WasteSuspect::FACTOR)? else { return Ok(None) };
        // The earlier block may have been rounded up, to as much as twice its size.
        let is_reused = bytes_in(&union(before.used), &room) >= taken / 4;
        Ok(Some(Waste { room, taken, needed, is_reused }))
    }
}

impl Runner {
    fn can_afford_a_proof_of_waste(&self) -> bool {
        self.options.budget == Budget::Whole
            || self.calls_on_waste <= FIRST_CALLS + self.checked.heap.calls() / ONE_CALL_IN
    }

    /// A fault if the suspect took space that was never used. True if it took a freed block whole.
    pub(super) fn settle_waste(&mut self, suspect: WasteSuspect, script: &Script) -> Step<bool> {
        if !self.can_afford_a_proof_of_waste() {
            return Ok(false);
        }
        let Some(mut proof) = Proof::new(self, script, suspect) else { return Ok(false) };
        match coverage::unrecorded(|| proof.waste())? {
            Some(waste) if waste.is_reused => Ok(true),
            Some(waste) => Err(proof.fault(waste).into()),
            None => Ok(false),
        }
    }
}
