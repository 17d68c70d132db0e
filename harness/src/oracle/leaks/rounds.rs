//! Repeating a workload on the heap that has just run it, for a subject that draws on a store.

use std::ops::Range;

use crate::exec::{Effect, Instance, Step};
use crate::memory::Store;
use crate::model::Op;

/// Work is counted in operations. These take as long as so many.
const STORE_CALL_WORK: u64 = 200;
const THREAD_WORK: u64 = 500;
const BATON_WORK: u64 = 30;
/// Bytes that are copied or zeroed are work too, up to a size that is surely refused or remapped.
const BYTES_PER_WORK: usize = 512;
const MOST_COPIED: usize = 16 << 20;
/// A block that widens the reach only this often may just be settling in.
const WIDENINGS_BY_CHANCE: u32 = 2;

/// What kept a request from being granted that the first round had granted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shortage {
    /// The subject has a fixed amount of memory, and did not ask its store.
    OwnMemory,
    /// The store refused more than it was told to.
    Store,
}

pub(super) struct Rounds<'a> {
    ops: &'a [Op],
    store: &'static dyn Store,
    pub count: usize,
    pub work: u64,
    /// That of the last round.
    pub shortage: Option<Shortage>,
    first_granted: Vec<bool>,
    /// The calls that the store refused of its own accord in the first round.
    first_refusals: u64,
    /// From the lowest block to the highest.
    reach: Option<Range<usize>>,
    /// By operation, how often its block has widened that.
    widenings: Vec<u32>,
    /// A hash of the addresses of the last round.
    pub addresses: u64,
    is_on_helper: bool,
    last_refused: Option<usize>,
}

impl<'a> Rounds<'a> {
    pub fn new(ops: &'a [Op], store: &'static dyn Store) -> Self {
        Self {
            ops,
            store,
            count: 0,
            work: 0,
            shortage: None,
            first_granted: vec![false; ops.len()],
            first_refusals: 0,
            reach: None,
            widenings: vec![0; ops.len()],
            addresses: 0,
            is_on_helper: false,
            last_refused: None,
        }
    }

    pub fn reach(&self) -> usize {
        self.reach.as_ref().map_or(0, Range::len)
    }

    fn note_block(&mut self, index: usize, bytes: Range<usize>) {
        self.addresses =
            (self.addresses.rotate_left(7) ^ bytes.start as u64).wrapping_mul(0x100_0000_01b3);
        let reach = self.reach.get_or_insert(bytes.clone());
        if bytes.start < reach.start || reach.end < bytes.end {
            self.widenings[index] += 1;
            *reach = reach.start.min(bytes.start)..reach.end.max(bytes.end);
        }
    }

    fn work_of(&self, op: Op) -> u64 {
        match op {
            Op::Exit(_) | Op::Race => THREAD_WORK,
            _ if self.is_on_helper => BATON_WORK,
            Op::Realloc { .. }
            | Op::Resize { .. }
            | Op::Calloc { .. }
            | Op::Alloc { zeroed: true, .. } => {
                1 + (op.bytes().unwrap_or(0).min(MOST_COPIED) / BYTES_PER_WORK) as u64
            }
            _ => 1,
        }
    }

    /// Runs operation `index`. False if it is refused now, and was not in the first round.
    fn apply(&mut self, heap: &mut Instance, index: usize) -> Step<bool> {
        let op = self.ops[index];
        let effect = heap.apply_unobserved(op)?;
        match effect {
            Effect::Done => self.first_granted[index] |= self.count == 0,
            Effect::Refused => self.last_refused = Some(index),
            _ => {}
        }
        if let Some(block) = op.block().and_then(|id| heap.block(id)) {
            self.note_block(index, block.bytes());
        }
        if let Op::Thread(thread) = op {
            self.is_on_helper = thread > 0;
        }
        self.work += self.work_of(op);
        Ok(effect != Effect::Refused || !self.first_granted[index])
    }

    /// False if a request is refused now that was not in the first round.
    fn apply_all(&mut self, heap: &mut Instance) -> Step<bool> {
        let mut is_served = true;
        let mut next = 0;
        for stretch in
            self.ops.chunk_by(|one, next| one.block().is_some() && next.block().is_some())
        {
            let indexes = next..next + stretch.len();
            next = indexes.end;
            let mut run = |heap: &mut Instance| {
                for index in indexes.clone() {
                    is_served &= self.apply(heap, index)?;
                }
                Step::Ok(())
            };
            if stretch.len() > 1 {
                heap.in_one_turn(run)?;
            } else {
                run(heap)?;
            }
        }
        heap.wind_down(&mut ())?;
        Ok(is_served)
    }

    pub fn run_one(&mut self, heap: &mut Instance) -> Step {
        let (calls, before) = (self.store.calls(), self.store.refusals());
        self.addresses = 0;
        self.is_on_helper = false;
        let is_served = self.apply_all(heap)?;
        let after = self.store.refusals();
        let refusals = (after.all - after.injected) - (before.all - before.injected);
        if self.count == 0 {
            self.first_refusals = refusals;
        }
        self.shortage = match is_served {
            false if after == before => Some(Shortage::OwnMemory),
            false if refusals > self.first_refusals => Some(Shortage::Store),
            _ => None,
        };
        self.count += 1;
        self.work += STORE_CALL_WORK * (self.store.calls() - calls);
        Ok(())
    }

    /// The block that keeps landing on new memory is the one whose old place is not used again. It
    /// gives the last operation on that block, or else the last that was refused.
    pub fn guilty(&self) -> Option<usize> {
        let wanderers = (0..self.ops.len()).filter(|&it| self.widenings[it] > WIDENINGS_BY_CHANCE);
        let Some(widest) = wanderers.max_by_key(|&index| self.widenings[index]) else {
            return self.last_refused;
        };
        self.ops.iter().rposition(|op| op.block() == self.ops[widest].block())
    }
}
