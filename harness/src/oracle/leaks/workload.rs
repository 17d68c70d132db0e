//! From a trace to a round of requests that can be repeated.

use std::ops::Range;

use heapfuzz_allocators::Contract;

use crate::model::{Align, Limits, Op, Script, Shape};

const ROOMY_HEAP: Range<usize> = 256 << 10..16 << 20;
/// For the sake of one large block, the heap may grow up to this.
const LARGEST_HEAP: usize = 1 << 30;
/// A roomy heap is this many times the workload's peak.
const ROOM: usize = 16;
/// The proof of a leak maps many times the peak, so that is bounded.
const MOST_LIVE_IN_QUOTA: usize = if usize::BITS < 64 { 2 << 20 } else { 20 << 20 };
const ASSUMED_HEADER: usize = 16;

/// Operations that free all that they take, and the heap to repeat them on.
#[derive(Clone)]
pub(crate) struct Workload {
    pub script: Script,
    /// So many of the first operations run only once. They keep a block live throughout.
    pub kept: usize,
    /// If not, a refusal means nothing, as the contract allows no heap with room to spare.
    pub is_roomy: bool,
}

/// Requested bytes, and what headers and alignment may add.
#[derive(Clone, Copy, Default)]
struct Demand {
    size: usize,
    extra: usize,
}

/// The operations that keep at most `room` bytes live, and their peak. A request that the trace's
/// own heap refused is among them whatever its size, and is marked.
fn within(script: &Script, refusals: &[usize], room: usize) -> (Vec<(Op, bool)>, usize) {
    let mut blocks = vec![Demand::default(); script.unused_block() as usize];
    let (mut kept, mut live, mut peak) = (Vec::new(), 0usize, 0);
    for (index, mut op) in script.ops.iter().copied().enumerate() {
        let was_refused = refusals.binary_search(&index).is_ok();
        if op.grows_heap() || matches!(op, Op::AllocAt { .. }) {
            continue;
        } else if op == Op::Reset {
            blocks.fill(Demand::default());
            live = 0;
        } else if let Some(old) =
            op.block().map(|block| &mut blocks[block as usize]).filter(|_| !was_refused)
        {
            let extra = op
                .align_mut()
                .map_or(old.extra, |align| align.bytes())
                .max(1)
                .saturating_add(ASSUMED_HEADER);
            let new = match op.bytes() {
                Some(size) if op.is_alloc() || old.extra > 0 => Demand { size, extra },
                _ => Demand::default(),
            };
            let then =
                (live - old.size - old.extra).saturating_add(new.size).saturating_add(new.extra);
            if then > room {
                continue;
            }
            (*old, live, peak) = (new, then, peak.max(then));
        }
        kept.push((op, was_refused));
    }
    (kept, peak)
}

impl Workload {
    fn new(
        heap: Shape,
        ops: impl IntoIterator<Item = Op>,
        contract: &Contract,
        is_roomy: bool,
    ) -> Self {
        let script = Script { heap, ..Script::default() }.with_ops(ops).drained(contract);
        Self { script, kept: 0, is_roomy }
    }

    /// The trace's requests on a heap with room to spare, and whether some were too large for that.
    pub fn roomy(script: &Script, refusals: &[usize], contract: &Contract) -> (Self, bool) {
        let granted = script
            .ops
            .iter()
            .enumerate()
            .filter(|(index, _)| refusals.binary_search(index).is_err());
        let largest_block = granted
            .filter_map(|(_, op)| op.bytes().filter(|_| !op.grows_heap()))
            .max()
            .unwrap_or(0);
        let size = largest_block.saturating_mul(2 * ROOM).clamp(ROOMY_HEAP.end, LARGEST_HEAP);
        let largest = contract.nearest(Shape { size, offset: 0 }).size;
        let (ops, peak) = within(script, refusals, largest / ROOM);
        let size = (ROOM * peak).max(ROOMY_HEAP.start).next_power_of_two();
        let heap = contract.nearest(Shape { size, offset: script.heap.offset });
        let is_partial = within(script, refusals, largest).1 > peak
            && largest < LARGEST_HEAP.min(size.max(ROOMY_HEAP.end));
        // What was refused must be refused on this heap too.
        let too_large = Self::too_large(heap);
        let scaled = |(mut op, was_refused): (Op, bool)| {
            if was_refused && op.bytes() < Some(too_large) {
                *op.size_mut()? = Some(too_large).filter(|&size| size <= contract.max_size)?;
            }
            Some(op)
        };
        (Self::new(heap, ops.into_iter().filter_map(scaled), contract, true), is_partial)
    }

    /// All the trace's requests, on the largest heap that the contract allows.
    pub fn tight(script: &Script, contract: &Contract) -> Self {
        let heap = contract.nearest(Shape { size: ROOMY_HEAP.end, offset: script.heap.offset });
        Self::new(heap, script.ops.iter().copied().filter(|op| !op.grows_heap()), contract, false)
    }

    /// The trace's requests for a subject with a backing store, and their peak. Those over its
    /// `quota` stay, to be refused again.
    pub fn within_quota(
        script: &Script,
        refusals: &[usize],
        quota: usize,
        contract: &Contract,
    ) -> (Self, usize) {
        let is_hopeless =
            |&index: &usize| script.ops.get(index).and_then(|op| op.bytes()) > Some(quota);
        let hopeless: Vec<usize> = refusals.iter().copied().filter(is_hopeless).collect();
        let (ops, peak) = within(script, &hopeless, MOST_LIVE_IN_QUOTA);
        (Self::new(script.heap, ops.into_iter().map(|(op, _)| op), contract, true), peak)
    }

    /// No more than the heap's size, so that the request gets past a first look at it.
    pub fn too_large(heap: Shape) -> usize {
        heap.size.max(1)
    }

    /// The same with a small block that stays live. A reset would end it, and gives `None`.
    pub fn keeping_a_block(&self) -> Option<Self> {
        let block = Op::alloc(self.script.unused_block(), 1, Align::ONE);
        let script =
            self.script.with_ops([block].into_iter().chain(self.script.ops.iter().copied()));
        (!script.ops.contains(&Op::Reset)).then_some(Self { script, kept: 1, ..*self })
    }

    pub fn round(&self) -> &[Op] {
        &self.script.ops[self.kept..]
    }

    /// The same on a heap up to `factor` times as large.
    pub fn enlarged(&self, factor: usize, contract: &Contract) -> Self {
        let (mut larger, old) = (self.clone(), self.script.heap);
        larger.script.heap =
            contract.nearest(Shape { size: old.size.saturating_mul(factor), ..old });
        let too_large = Self::too_large(larger.script.heap).min(contract.max_size);
        let sizes = larger.script.ops.iter_mut().filter_map(Op::size_mut);
        sizes
            .filter(|size| **size >= Self::too_large(old))
            .for_each(|size| *size = too_large.max(*size));
        larger
    }
}
