//! From operations, whose meaning depends on the thread, race or scope that is open, to steps
//! that say all that they do. This mirrors the interpreter.

use std::collections::{BTreeMap, BTreeSet};

use heapfuzz_allocators::Contract;

use crate::model::{BlockId, Limits, Op};

/// What a call must do, beyond passing the usual checks.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Expect {
    #[default]
    Nothing,
    Granted,
    /// If it gives no block, it says so as the rules of C ask.
    Conforming,
    /// Its block is not placed at this offset.
    NotAt(i64),
    /// It does not copy what lies this far from the old block's start.
    NotCopied(usize),
}

#[derive(Clone)]
pub(super) enum Step {
    /// A call into the allocator, or a `Fail`.
    Call(Op, Expect),
    /// The block is checked for the last time. It ends with its scope, or is freed later.
    Release(BlockId),
    /// The free of a block that was released.
    FreeReleased(BlockId),
    OnThread(u8, Vec<Step>),
    Exit(u8),
    /// By thread, allocations and frees of released blocks.
    Race(BTreeMap<u8, Vec<Op>>),
}

pub(super) struct Steps {
    contract: Contract,
    steps: Vec<Step>,
    thread: u8,
    race: Option<BTreeMap<u8, Vec<Op>>>,
    live: BTreeSet<BlockId>,
    /// The blocks that were granted in each open scope.
    scopes: Vec<Vec<BlockId>>,
    /// Blocks whose free waits until every scope is left.
    waiting: Vec<BlockId>,
}

impl Steps {
    pub fn new(contract: &Contract) -> Self {
        Self {
            contract: *contract,
            steps: Vec::new(),
            thread: 0,
            race: None,
            live: BTreeSet::new(),
            scopes: Vec::new(),
            waiting: Vec::new(),
        }
    }

    /// The steps so far, with an open race run.
    pub fn take(&mut self) -> Vec<Step> {
        self.join();
        std::mem::take(&mut self.steps)
    }

    pub fn add(&mut self, op: Op, expect: Expect) {
        if self.race.is_some() && self.queue(op) {
            return;
        }
        self.join();
        let is_outer =
            |block: BlockId| self.scopes.last().is_some_and(|scope| !scope.contains(&block));
        match op {
            Op::Thread(_) | Op::Exit(_) | Op::Race if !self.contract.threads => {}
            Op::Thread(thread) => self.thread = thread,
            Op::Exit(thread) => {
                if self.thread == thread {
                    self.thread = 0;
                }
                self.steps.push(Step::Exit(thread));
            }
            Op::Race => self.race = Some(BTreeMap::new()),
            Op::Join => {}
            Op::Enter => {
                self.scopes.push(Vec::new());
                self.push(Step::Call(op, expect));
            }
            Op::Leave => self.leave(),
            Op::Reset => {
                while !self.scopes.is_empty() {
                    self.leave();
                }
                self.live.clear();
                self.push(Step::Call(op, expect));
            }
            _ if !op.is_alloc() && op.block().is_some_and(|id| !self.live.contains(&id)) => {}
            Op::Free { block } if is_outer(block) => {
                self.release(block);
                self.waiting.push(block);
            }
            Op::Realloc { block, .. } | Op::Resize { block, .. } if is_outer(block) => {}
            Op::Realloc { size: 0, .. } | Op::BadAlign { .. } if !self.contract.posix => {}
            _ => {
                if let Op::Free { block } | Op::Realloc { block, size: 0 } = op {
                    self.live.remove(&block);
                }
                self.note_grant(op);
                self.push(Step::Call(op, expect));
            }
        }
    }

    /// What stands for a reset in an allocator that has none.
    pub fn free_all(&mut self) {
        for block in self.live.clone() {
            self.add(Op::Free { block }, Expect::Nothing);
        }
    }

    fn push(&mut self, step: Step) {
        match self.steps.last_mut() {
            _ if self.thread == 0 => self.steps.push(step),
            Some(Step::OnThread(thread, steps)) if *thread == self.thread => steps.push(step),
            _ => self.steps.push(Step::OnThread(self.thread, vec![step])),
        }
    }

    fn note_grant(&mut self, op: Op) {
        if op.is_alloc()
            && let Some(block) = op.block()
        {
            self.live.insert(block);
            if let Some(scope) = self.scopes.last_mut() {
                scope.push(block);
            }
        }
    }

    fn release(&mut self, block: BlockId) {
        if self.live.remove(&block) {
            self.steps.push(Step::Release(block));
        }
    }

    /// False if the race must be run first.
    fn queue(&mut self, op: Op) -> bool {
        match op {
            Op::Thread(thread) => self.thread = thread,
            Op::Alloc { size, align, .. } if self.contract.layout(size, align).is_ok() => {}
            Op::Free { block } if self.live.contains(&block) => self.release(block),
            _ => return false,
        }
        if op.block().is_some()
            && let Some(race) = &mut self.race
        {
            race.entry(self.thread).or_default().push(op);
        }
        true
    }

    fn join(&mut self) {
        if let Some(race) = self.race.take().filter(|race| !race.is_empty()) {
            for &op in race.values().flatten() {
                self.note_grant(op);
            }
            self.steps.push(Step::Race(race));
        }
    }

    fn leave(&mut self) {
        let Some(scope) = self.scopes.pop() else { return };
        for block in scope {
            self.release(block);
        }
        self.push(Step::Call(Op::Leave, Expect::Nothing));
        if self.scopes.is_empty() {
            for block in std::mem::take(&mut self.waiting) {
                self.push(Step::FreeReleased(block));
            }
        }
    }
}
