//! The interpreter with every check as its observer.

use super::check::{Audit, Check, Checker, Model};
use super::checks::AllChecks;
use super::leaks::Excuse;
use super::listing::Listing;
use super::tally::Tally;
use crate::error::Error;
use crate::exec::{Effect, Fault, Instance, Stage, Step};
use crate::memory::{Garbage, accelerated, prefetch};
use crate::model::{BlockId, Op, Script, Shape};

/// Operations between audits, unless more blocks than this are live.
const AUDIT_INTERVAL: usize = 256;
/// With more live blocks than this, a replay looks this many operations ahead.
const FITS_IN_CACHE: usize = 2048;
const LOOK_AHEAD: usize = 16;

pub(crate) struct Checked {
    pub heap: Instance,
    pub model: Model,
    checks: AllChecks,
    tally: Tally,
    /// Operations so far, skipped ones included.
    index: usize,
    pub(super) next_audit: usize,
    /// Extensions and regions accepted after the first request.
    pub(super) late_growths: usize,
    /// The indexes of the requests that were refused.
    pub(super) refusals: Vec<usize>,
    /// The most bytes that were live.
    peak: usize,
    /// The bytes in all regions.
    size: usize,
    /// See [`report_if_it_gives_up`](Self::report_if_it_gives_up).
    pub(super) suspected: Option<Box<Fault>>,
    /// In the process of one heap, sends that to the process that outlives it.
    pub(super) tell_parent: Option<TellParent>,
}

type TellParent = Box<dyn FnMut(&Fault)>;

impl Checked {
    pub fn new(heap: Instance) -> Result<Self, Error> {
        let (model, checks, tally) = (Model::new()?, AllChecks::default(), Tally::default());
        Ok(Self {
            heap,
            model,
            checks,
            tally,
            index: 0,
            next_audit: 0,
            late_growths: 0,
            refusals: Vec::new(),
            peak: 0,
            size: 0,
            suspected: None,
            tell_parent: None,
        })
    }

    /// What the last run did.
    pub fn tally(&self) -> Tally {
        let mut tally = Tally { ops: self.heap.status.ops.get(), ..self.tally.clone() };
        tally.counts.fullest =
            (self.peak as u64 * 1000).checked_div(self.size as u64).unwrap_or(0).min(1000);
        tally
    }

    /// A number that differs between most runs.
    pub(super) fn variety(&self) -> usize {
        self.peak.wrapping_mul(31) ^ self.size
    }

    /// Builds the heap. False if there is none to run on.
    pub(super) fn begin(&mut self, shape: Shape) -> Step<bool> {
        self.tally = Tally::default();
        self.peak = 0;
        self.refusals.clear();
        self.suspected = None;
        self.index = 0;
        self.next_audit = AUDIT_INTERVAL;
        self.late_growths = 0;
        self.heap.status.ops.set(0);
        self.heap.status.set_stage(Stage::Build);
        let checker = &mut Checker::new(&mut self.model, &mut self.checks);
        match self.heap.build(shape, Garbage::Everywhere, checker)? {
            Effect::Skipped(skip) => _ = self.tally.skipped.insert(skip, 1),
            effect => self.tally.declined = effect == Effect::Refused,
        }
        self.size = self.heap.scale();
        Ok(self.heap.exists())
    }

    /// Builds the heap and runs the first `count` operations. False if there is no heap.
    pub(super) fn play(&mut self, script: &Script, count: usize) -> Step<bool> {
        if !self.begin(script.heap)? {
            for skipped in self.tally.skipped.values_mut() {
                *skipped += count as u64;
            }
            return Ok(false);
        }
        self.apply_all(&script.ops[..count]).map(|()| true)
    }

    pub(super) fn apply_all(&mut self, ops: &[Op]) -> Step {
        accelerated(
            #[inline(always)]
            || {
                for (index, op) in ops.iter().enumerate() {
                    if self.model.shadow.count > FITS_IN_CACHE {
                        self.look_ahead(&ops[index..]);
                    }
                    self.step(op)?;
                }
                Ok(())
            },
        )
    }

    /// Fetches what the frees ahead will need: first a block's records, later its bytes and marks.
    #[inline(never)]
    fn look_ahead(&self, ahead: &[Op]) {
        let freed = |distance: usize| match ahead.get(distance) {
            Some(&Op::Free { block }) => Some(block),
            _ => None,
        };
        if let Some(block) = freed(2 * LOOK_AHEAD) {
            self.model.shadow.prefetch_record(block);
            prefetch(self.heap.blocks().as_ptr().wrapping_add(block as usize));
        }
        if let Some(live) = freed(LOOK_AHEAD).and_then(|block| self.model.shadow.get(block)) {
            self.model.shadow.prefetch_marks(&live.extent);
            for address in [live.usable.start, live.usable.end.wrapping_sub(1)] {
                prefetch(std::ptr::without_provenance::<u8>(address));
            }
        }
    }

    /// Runs the next operation.
    #[inline(never)]
    pub fn apply(&mut self, op: Op) -> Step<Effect> {
        self.step(&op)
    }

    #[inline(always)]
    fn step(&mut self, op: &Op) -> Step<Effect> {
        self.heap.status.set_stage(Stage::Op(self.index));
        self.heap.status.ops.add(1);
        self.index += 1;
        let effect = self.heap.apply(op, &mut Checker::new(&mut self.model, &mut self.checks))?;
        match (effect, op) {
            (Effect::Done, Op::Free { .. }) => {}
            (Effect::Done, Op::Alloc { .. }) => {
                self.tally.counts.note(op, false);
                self.peak = self.peak.max(self.model.shadow.bytes);
            }
            _ => self.count_other(*op, effect),
        }
        if let Effect::Done | Effect::Refused = effect {
            self.checks.after_op(&mut self.heap, &mut self.model)?;
        }
        if self.index >= self.next_audit && !self.heap.is_racing() {
            // An audit costs as much as the live blocks, so they set the interval.
            self.next_audit = self.index + AUDIT_INTERVAL.max(2 * self.model.shadow.count);
            self.audit(Audit::Periodic)?;
        }
        Ok(effect)
    }

    #[inline(never)]
    fn count_other(&mut self, op: Op, effect: Effect) {
        let ops = &self.heap.status.ops;
        match effect {
            Effect::Done => {
                let is_late = op.grows_heap() && ops.get() > self.heap.history().1.len() as u64;
                self.late_growths += usize::from(is_late);
                self.peak = self.peak.max(self.model.shadow.bytes);
                self.size = self.heap.scale();
            }
            Effect::Refused => self.refusals.push(self.index - 1),
            Effect::Queued => {}
            Effect::NoBlock => return ops.set(ops.get() - 1),
            Effect::Skipped(skip) => {
                if self.heap.recording {
                    self.heap.journal.mark_last_as_skipped();
                }
                *self.tally.skipped.entry(skip).or_default() += 1;
                return ops.set(ops.get() - 1);
            }
        }
        self.tally.counts.note(&op, effect == Effect::Refused);
    }

    #[inline(never)]
    pub(super) fn audit(&mut self, level: Audit) -> Step {
        self.checks.audit(&mut self.heap, &mut self.model, level)
    }

    pub(super) fn describe(&mut self, listing: &mut Listing) -> Step {
        self.checks.describe(&mut self.heap, &mut self.model, listing)
    }

    /// Ends a race and scopes that are still open.
    pub(super) fn wind_down(&mut self) -> Step {
        self.heap.wind_down(&mut Checker::new(&mut self.model, &mut self.checks))
    }

    pub(super) fn note_excuse(&mut self, excuse: Excuse) {
        self.tally.counts.note_excuse(excuse);
    }

    pub(super) fn note_reuse_of_a_whole_block(&mut self) {
        self.tally.counts.reused_whole = 1;
    }

    pub(super) fn note_unsettled(&mut self) {
        self.tally.is_unsettled = true;
    }

    /// Whether the last run was still losing memory when its budget ran out.
    pub fn is_unsettled(&self) -> bool {
        self.tally.is_unsettled
    }

    /// Giving up for lack of memory is an allocator's right, but it does not clear it of `fault`.
    pub(super) fn report_if_it_gives_up(&mut self, fault: &Fault) {
        self.suspected = Some(Box::new(fault.clone()));
        if let Some(tell_parent) = &mut self.tell_parent {
            tell_parent(fault);
        }
    }

    /// The subject has ended the run because its backing store had refused it.
    pub(super) fn gave_up<T: Default>(&mut self) -> Step<T> {
        if let Some(fault) = self.suspected.take() {
            return Err(fault.into());
        }
        self.note_excuse(Excuse::GaveUp);
        Ok(T::default())
    }

    /// Takes the tally of a child that has run a heap.
    pub(super) fn set_tally(&mut self, tally: Tally) {
        self.peak = tally.counts.fullest as usize;
        self.size = 1000;
        self.tally = tally;
    }

    /// Frees what is still live, and resets an arena. False if the heap is not as good as empty.
    pub(super) fn drain(&mut self) -> Step<bool> {
        self.wind_down()?;
        self.free_all()?;
        self.heap.status.set_stage(Stage::End);
        self.heap.end_threads();
        Ok(self.heap.contract().frees || self.heap.apply_unobserved(Op::Reset)? == Effect::Done)
    }

    /// In the order of the blocks' numbers.
    fn free_all(&mut self) -> Step {
        accelerated(
            #[inline(always)]
            || {
                for block in 0..self.heap.blocks().len() as BlockId {
                    if self.heap.block(block).is_some() {
                        self.heap.status.set_stage(Stage::Drain(block));
                        let checker = &mut Checker::new(&mut self.model, &mut self.checks);
                        self.heap.apply(&Op::Free { block }, checker)?;
                        self.checks.after_op(&mut self.heap, &mut self.model)?;
                    }
                }
                Ok(())
            },
        )
    }

    /// The same with no checks, for a heap that has gone wrong.
    pub(super) fn drain_unchecked(&mut self) -> Step {
        self.heap.wind_down(&mut Checker::new(&mut self.model, &mut ()))?;
        for block in 0..self.heap.blocks().len() as BlockId {
            self.heap.status.set_stage(Stage::Drain(block));
            self.heap.apply(&Op::Free { block }, &mut Checker::new(&mut self.model, &mut ()))?;
        }
        Ok(())
    }
}
