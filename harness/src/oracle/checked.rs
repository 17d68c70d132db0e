//! The interpreter with every check as its observer.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};

use super::check::{Audit, Check, Checker, Model};
use super::checks::AllChecks;
use crate::exec::{Effect, Instance, Stage, Step};
use crate::memory::{Garbage, accelerated, prefetch};
use crate::model::{BlockId, Op, Script, Shape, Skip};

/// Operations between audits, unless more blocks than this are live.
const AUDIT_INTERVAL: usize = 256;
/// With more live blocks than this, a replay looks this many operations ahead.
const FITS_IN_CACHE: usize = 2048;
const LOOK_AHEAD: usize = 16;

/// What a run did.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// Operations that reached the subject.
    pub ops: u64,
    pub granted: u64,
    pub skipped: BTreeMap<Skip, u64>,
    /// Whether the subject declined the heap.
    pub declined: bool,
}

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
}

impl Checked {
    pub fn new(heap: Instance) -> io::Result<Self> {
        let (model, checks, tally) = (Model::new()?, AllChecks::default(), Tally::default());
        Ok(Self { heap, model, checks, tally, index: 0, next_audit: 0, late_growths: 0 })
    }

    /// What the last run did.
    pub fn tally(&self) -> Tally {
        let (ops, granted) = (self.heap.status.ops.get(), self.model.shadow.grants.into());
        Tally { ops, granted, ..self.tally.clone() }
    }

    /// Builds the heap. False if there is none to run on.
    pub(super) fn begin(&mut self, shape: Shape) -> Step<bool> {
        (self.tally, self.model.shadow.grants) = (Tally::default(), 0);
        (self.index, self.next_audit, self.late_growths) = (0, AUDIT_INTERVAL, 0);
        self.heap.status.ops.set(0);
        self.heap.status.set_stage(Stage::Build);
        let checker = &mut Checker(&mut self.model, &mut self.checks);
        match self.heap.build(shape, Garbage::Everywhere, checker)? {
            Effect::Skipped(skip) => _ = self.tally.skipped.insert(skip, 1),
            effect => self.tally.declined = effect == Effect::Refused,
        }
        Ok(self.heap.exists())
    }

    /// Builds the heap and runs the first `count` operations. False if there is no heap.
    pub(super) fn play(&mut self, script: &Script, count: usize) -> Step<bool> {
        if !self.begin(script.heap)? {
            self.tally.skipped.values_mut().for_each(|skipped| *skipped += count as u64);
            return Ok(false);
        }
        let ops = &script.ops[..count];
        accelerated(
            #[inline(always)]
            || {
                for (index, op) in ops.iter().enumerate() {
                    if self.model.shadow.count > FITS_IN_CACHE {
                        self.look_ahead(&ops[index..]);
                    }
                    self.step(op)?;
                }
                Ok(true)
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
        let effect = self.heap.apply(op, &mut Checker(&mut self.model, &mut self.checks))?;
        if let Effect::Done | Effect::Refused = effect {
            self.checks.after_op(&mut self.heap, &mut self.model)?;
            if op.grows_heap() && effect == Effect::Done {
                self.late_growths +=
                    usize::from(self.heap.status.ops.get() > self.heap.history().1.len() as u64);
            }
        } else {
            self.heap.status.ops.add(1u64.wrapping_neg());
            if let Effect::Skipped(skip) = effect {
                *self.tally.skipped.entry(skip).or_default() += 1;
            }
        }
        if self.index >= self.next_audit {
            // An audit costs as much as the live blocks, so they set the interval.
            self.next_audit = self.index + AUDIT_INTERVAL.max(2 * self.model.shadow.count);
            self.audit(Audit::Periodic)?;
        }
        Ok(effect)
    }

    #[inline(never)]
    pub(super) fn audit(&mut self, level: Audit) -> Step {
        self.checks.audit(&mut self.heap, &mut self.model, level)
    }

    /// Frees what is still live, in the order of the blocks' numbers.
    pub(super) fn drain(&mut self) -> Step {
        accelerated(
            #[inline(always)]
            || {
                for block in 0..self.heap.blocks().len() as BlockId {
                    if self.heap.block(block).is_some() {
                        self.heap.status.set_stage(Stage::Drain(block));
                        let checker = &mut Checker(&mut self.model, &mut self.checks);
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
        (0..self.heap.blocks().len() as BlockId).try_for_each(|block| {
            self.heap.status.set_stage(Stage::Drain(block));
            self.heap.apply(&Op::Free { block }, &mut Checker(&mut self.model, &mut ())).map(drop)
        })
    }
}
