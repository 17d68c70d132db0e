//! The heap after some operations, for a report.

use super::leaks::Probe;
use super::runner::Run;
use super::{Checked, Runner};
use crate::exec::{Effect, Evidence, Span, Stage, Step, Stop};
use crate::model::{BlockId, Script};
use crate::wire::wire;

/// How much a snapshot asks of a subject that may be damaged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Depth {
    /// Nothing beyond the operations themselves.
    Blocks,
    /// Its counter, and its walk or else what can be allocated.
    Free,
    /// Its counter, and what can be allocated.
    Obtainable,
    /// The same, in blocks of at most this size.
    ObtainableUpTo(usize),
    /// The room that it leaves between blocks.
    Header,
}

wire!(
    enum Depth {
        Blocks,
        Free,
        Obtainable,
        ObtainableUpTo(a),
        Header,
    }
);

#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    pub regions: Vec<Span>,
    /// The requested bytes of each live block.
    pub live: Vec<(BlockId, Span)>,
    /// Sorted, and not joined where the subject holds them apart.
    pub free: Option<Vec<Span>>,
    pub counted: Option<usize>,
    pub header: usize,
    /// The bytes that a subject with a backing store may map.
    pub quota: Option<usize>,
    /// For each operation that ran and did no damage.
    pub notes: Vec<Note>,
}

wire!(struct Snapshot { regions, live, free, counted, header, quota, notes });

/// What one operation did.
#[derive(Clone, Debug)]
pub(crate) struct Note {
    pub effect: Effect,
    /// Where it left its block.
    pub block: Option<Span>,
    pub counted: Option<usize>,
}

wire!(struct Note { effect, block, counted });

fn requested(checked: &Checked, block: BlockId) -> Option<Span> {
    checked.model.shadow.get(block).filter(|live| !live.extent.is_empty())?;
    Some(checked.heap.span(&checked.heap.block(block)?.bytes()))
}

fn free_ranges(checked: &mut Checked, depth: Depth) -> Step<Vec<Span>> {
    let mut walked = Vec::new();
    let largest = if let Depth::ObtainableUpTo(size) = depth { size } else { usize::MAX };
    let mut free: Vec<Span> = match depth == Depth::Free && checked.heap.walk_free(&mut walked) {
        true => walked.iter().map(|range| checked.heap.span(range)).collect(),
        false => Probe::new(&mut checked.heap).fill_exactly(largest, &[])?.extents(),
    };
    free.retain(|range| !range.is_empty());
    free.sort_unstable_by_key(|range| range.start);
    Ok(free)
}

impl Runner {
    /// The heap after `count` operations, or after the first that faults.
    pub fn snapshot(&mut self, script: &Script, count: usize, depth: Depth) -> Step<Snapshot> {
        self.guarded(|Run { checked, .. }| {
            let mut shot = Snapshot::default();
            let mut sound = match checked.begin(script.heap) {
                Err(Stop::Fault(_)) => false,
                built => built?,
            };
            checked.next_audit = usize::MAX;
            for &op in script.ops.iter().take(if sound { count } else { 0 }) {
                let (effect, faulted) = match checked.apply(op) {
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
                let block = op.block().and_then(|block| requested(checked, block));
                shot.notes.push(Note { effect, block, counted: checked.heap.free_bytes() });
                if faulted {
                    break;
                }
            }
            shot.regions =
                checked.heap.regions().iter().map(|all| checked.heap.span(all)).collect();
            let live = checked.model.shadow.iter().map(|(block, _)| block);
            shot.live =
                live.filter_map(|block| Some((block, requested(checked, block)?))).collect();
            if checked.heap.store().is_some() {
                shot.quota = Some(checked.heap.quota());
                // Filling it would only show the quota.
                shot.counted = sound.then(|| checked.heap.free_bytes()).flatten();
            } else if sound && depth == Depth::Header {
                shot.header = Probe::new(&mut checked.heap).header_size()?;
            } else if sound && depth != Depth::Blocks {
                checked.heap.status.set_stage(Stage::Probe);
                shot.counted = checked.heap.free_bytes();
                shot.free = Some(free_ranges(checked, depth)?);
            }
            // The worker is replaced after a snapshot, so the heap need not be taken down.
            checked.heap.abandon();
            Ok(shot)
        })
    }
}
