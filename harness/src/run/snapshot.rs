//! The heap after some operations, for a report.

use serde::{Deserialize, Serialize};

use super::{Effect, Evidence, Runner, Span, Stage, Step, Stop};
use crate::probe;
use crate::trace::{BlockId, Script};

/// How much a snapshot asks of a subject that may be damaged.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Depth {
    /// Nothing beyond the operations themselves.
    Blocks,
    /// Its counter, and its walk or else what can be allocated.
    Free,
    /// Its counter, and what can be allocated.
    Obtainable,
    /// The room that it leaves between blocks.
    Header,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub regions: Vec<Span>,
    /// The requested bytes of each live block.
    pub live: Vec<(BlockId, Span)>,
    /// Sorted, and not joined where the subject holds them apart.
    pub free: Option<Vec<Span>>,
    pub counted: Option<usize>,
    pub header: usize,
    /// For each operation that ran and did no damage.
    pub notes: Vec<Note>,
}

/// What one operation did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Note {
    pub effect: Effect,
    /// Where it left its block.
    pub block: Option<Span>,
    pub counted: Option<usize>,
}

impl Runner {
    fn requested(&self, block: BlockId) -> Option<Span> {
        let held = self.shadow.get(block).filter(|live| !live.extent.is_empty())?.held;
        Some(self.span(&self.in_arena(&(held.address()..held.address() + held.size()))))
    }

    /// The heap after `count` operations, or after the first that faults.
    pub fn snapshot(&mut self, script: &Script, count: usize, depth: Depth) -> Step<Snapshot> {
        self.guarded(|runner| {
            let mut shot = Snapshot::default();
            let mut sound = match runner.begin(script.heap) {
                Err(Stop::Fault(_)) => false,
                built => built?,
            };
            runner.state.next_audit = usize::MAX;
            for &op in script.ops.iter().take(if sound { count } else { 0 }) {
                let (effect, faulted) = match runner.apply(&op) {
                    Err(Stop::Fault(fault)) if fault.is_destructive() => {
                        sound = false;
                        break;
                    }
                    Err(Stop::Fault(fault)) if fault.evidence == Evidence::Refusal => {
                        (Effect::Refused, true)
                    }
                    Err(Stop::Fault(_)) => (Effect::Done, true),
                    other => (other?, false),
                };
                let block = op.block().and_then(|block| runner.requested(block));
                shot.notes.push(Note { effect, block, counted: runner.rig.free_bytes() });
                if faulted {
                    break;
                }
            }
            shot.regions = runner.rig.arena.regions().iter().map(|all| runner.span(all)).collect();
            let live =
                runner.shadow.numbers().filter_map(|block| Some((block, runner.requested(block)?)));
            shot.live = live.collect();
            if sound && depth == Depth::Header {
                shot.header = probe::header_size(&mut runner.rig);
            } else if sound && depth != Depth::Blocks {
                runner.rig.pulse.set_stage(Stage::Probe);
                shot.counted = runner.rig.free_bytes();
                shot.free = Some(runner.free_ranges(depth));
            }
            // The worker is replaced after a snapshot, so the heap need not be taken down.
            runner.rig.abandon();
            Ok(shot)
        })
    }

    fn free_ranges(&mut self, depth: Depth) -> Vec<Span> {
        let mut free: Vec<Span> = Vec::new();
        if depth == Depth::Free && self.rig.walk_free(&mut self.scratch.free) {
            free.extend(self.scratch.free.iter().map(|range| self.span(&self.in_arena(range))));
        } else {
            let mut blocks = Vec::new();
            probe::fill_exactly(&mut self.rig, &mut blocks);
            free.extend(blocks.iter().map(|held| self.extent_of(held)));
        }
        free.retain(|range| !range.is_empty());
        free.sort_unstable_by_key(|range| range.start);
        free
    }
}
