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
    /// The most bytes that it keeps live, if that was worked out.
    pub peak: usize,
}

/// A trace's requests, on heaps with room to spare.
pub(super) struct Roomy {
    /// The trace as it is written comes first, so that what it proves does not depend on how it is
    /// varied.
    pub workloads: Vec<Workload>,
    /// Whether some requests were too large for any such heap.
    pub is_partial: bool,
}

/// Those of a trace's operations that fit in some room.
struct Selection {
    ops: Vec<Selected>,
    peak: usize,
}

struct Selected {
    op: Op,
    was_refused: bool,
}

/// Requested bytes, and what headers and alignment may add.
#[derive(Clone, Copy, Default)]
struct Demand {
    size: usize,
    extra: usize,
}

impl Demand {
    fn total(self) -> usize {
        self.size.saturating_add(self.extra)
    }

    /// What a block that had this demand has after `op`.
    fn after(self, mut op: Op) -> Self {
        let is_live = op.is_alloc() || self.extra > 0;
        let Some(size) = op.bytes().filter(|_| is_live) else { return Self::default() };
        let padding = op.align_mut().map_or(self.extra, |align| align.bytes());
        Self { size, extra: padding.max(1).saturating_add(ASSUMED_HEADER) }
    }
}

/// The operations that keep at most `room` bytes live. Those at the indexes `refusals` are among
/// them whatever their size. An arena's freed blocks count as live until its reset.
fn within(script: &Script, refusals: &[usize], room: usize, contract: &Contract) -> Selection {
    let mut blocks = vec![Demand::default(); script.unused_block() as usize];
    let mut selection = Selection { ops: Vec::new(), peak: 0 };
    let mut live = 0usize;
    for (index, &op) in script.ops.iter().enumerate() {
        let was_refused = refusals.binary_search(&index).is_ok();
        if op.grows_heap() || matches!(op, Op::AllocAt { .. }) {
            continue;
        } else if op == Op::Reset {
            blocks.fill(Demand::default());
            live = 0;
        } else if !was_refused && let Some(block) = op.block() {
            let old = blocks[block as usize];
            let new = old.after(op);
            let returned = if contract.frees { old.total() } else { 0 };
            let then = (live - returned).saturating_add(new.total());
            if then > room {
                continue;
            }
            blocks[block as usize] = new;
            live = then;
            selection.peak = selection.peak.max(live);
        }
        selection.ops.push(Selected { op, was_refused });
    }
    selection
}

/// The largest heap that is tried for `script`, whose largest granted block decides.
fn largest_heap(script: &Script, refusals: &[usize], contract: &Contract) -> usize {
    let mut largest_block = 0;
    for (index, op) in script.ops.iter().enumerate() {
        if refusals.binary_search(&index).is_err() && !op.grows_heap() {
            largest_block = largest_block.max(op.bytes().unwrap_or(0));
        }
    }
    let size = largest_block.saturating_mul(2 * ROOM).clamp(ROOMY_HEAP.end, LARGEST_HEAP);
    contract.nearest(Shape { size, offset: 0 }).size
}

fn roomy_size(peak: usize) -> usize {
    (ROOM * peak).max(ROOMY_HEAP.start).next_power_of_two()
}

impl Workload {
    fn new(
        heap: Shape,
        ops: impl IntoIterator<Item = Op>,
        contract: &Contract,
        is_roomy: bool,
    ) -> Self {
        let script = Script { heap, ..Script::default() }.with_ops(ops).drained(contract);
        Self { script, kept: 0, is_roomy, peak: 0 }
    }

    /// What was refused is made large enough to be refused on this heap too.
    fn on_roomy_heap(selection: &Selection, offset: usize, contract: &Contract) -> Self {
        let heap = contract.nearest(Shape { size: roomy_size(selection.peak), offset });
        let too_large = Self::too_large(heap);
        let mut ops = Vec::with_capacity(selection.ops.len());
        for &Selected { mut op, was_refused } in &selection.ops {
            if was_refused && op.bytes() < Some(too_large) {
                match op.size_mut() {
                    Some(size) if too_large <= contract.max_size => *size = too_large,
                    _ => continue,
                }
            }
            ops.push(op);
        }
        Self::new(heap, ops, contract, true)
    }

    /// The trace with its `refusals` kept as refusals, and first with `as_written` as it is.
    pub(super) fn roomy(
        script: &Script,
        refusals: &[usize],
        contract: &Contract,
        as_written: bool,
    ) -> Roomy {
        let largest = largest_heap(script, refusals, contract);
        let mut workloads = Vec::new();
        if as_written && !refusals.is_empty() {
            let selection = within(script, &[], largest / ROOM, contract);
            workloads.push(Self::on_roomy_heap(&selection, script.heap.offset, contract));
        }
        let selection = within(script, refusals, largest / ROOM, contract);
        workloads.push(Self::on_roomy_heap(&selection, script.heap.offset, contract));
        let is_limited = largest < LARGEST_HEAP.min(roomy_size(selection.peak).max(ROOMY_HEAP.end));
        let is_partial =
            is_limited && within(script, refusals, largest, contract).peak > selection.peak;
        Roomy { workloads, is_partial }
    }

    /// All the trace's requests, on the largest heap that the contract allows.
    pub fn tight(script: &Script, contract: &Contract) -> Self {
        let heap = contract.nearest(Shape { size: ROOMY_HEAP.end, offset: script.heap.offset });
        Self::new(heap, script.ops.iter().copied().filter(|op| !op.grows_heap()), contract, false)
    }

    /// The trace's requests for a subject with a backing store. Those over its
    /// `quota` stay, to be refused again.
    pub fn within_quota(
        script: &Script,
        refusals: &[usize],
        quota: usize,
        contract: &Contract,
    ) -> Self {
        let is_hopeless =
            |&index: &usize| script.ops.get(index).and_then(|op| op.bytes()) > Some(quota);
        let hopeless: Vec<usize> = refusals.iter().copied().filter(is_hopeless).collect();
        let selection = within(script, &hopeless, MOST_LIVE_IN_QUOTA, contract);
        let ops = selection.ops.iter().map(|selected| selected.op);
        Self { peak: selection.peak, ..Self::new(script.heap, ops, contract, true) }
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
        for size in larger.script.ops.iter_mut().filter_map(Op::size_mut) {
            if *size >= Self::too_large(old) {
                *size = too_large.max(*size);
            }
        }
        larger
    }
}
