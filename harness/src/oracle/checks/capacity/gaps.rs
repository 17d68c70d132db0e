//! The gaps that are left if every live block takes the most that the contract lets it.
//!
//! A block is taken to start at its address, and to have its header at its end. Between two blocks
//! that comes to the same.

use std::collections::BTreeMap;
use std::ops::Range;

use heapfuzz_allocators::Placement;

use super::requests::is_plain;
use crate::exec::{Evidence, Instance, Request, Step};
use crate::model::{Align, BlockId, Broken, Kind, Promises};
use crate::oracle::check::NewBlock;

/// Looking through the gaps costs a step for each live block. A run may spend this many steps and a
/// few more per operation on refusals, and as many on placements.
const STEPS_PER_RUN: u64 = 1 << 17;
const STEPS_PER_OP: u64 = 4;

pub(super) struct Block {
    pub size: usize,
    pub is_plain: bool,
    /// The most that it takes.
    taken: Range<usize>,
}

struct Gap {
    /// The bytes that are sure to be free.
    free: Range<usize>,
    /// The most that can be free, if that is known.
    most: Option<usize>,
    /// The address of the block above it.
    limit: usize,
}

#[derive(Default)]
pub(super) struct Gaps {
    pub has_grown: bool,
    /// By address, which blocks of no size may share.
    blocks: BTreeMap<(usize, BlockId), Block>,
    /// Known until the blocks change.
    largest: Option<Range<usize>>,
    refusal_steps: u64,
    placement_steps: u64,
}

fn can_afford(spent: &mut u64, steps: usize, heap: &Instance) -> bool {
    let total = *spent + steps as u64;
    let is_affordable = total <= STEPS_PER_RUN + STEPS_PER_OP * heap.status.ops.get();
    *spent = if is_affordable { total } else { *spent };
    is_affordable
}

impl Gaps {
    /// Gives the most that the block takes.
    pub fn insert(&mut self, heap: &Instance, new: &NewBlock) -> Range<usize> {
        let (contract, request, address) = (heap.contract(), &new.request, new.live.usable.start);
        let old = new.old.as_ref().and_then(|old| self.remove(request.id, old.usable.start));
        // It is a dangling pointer.
        if address == 0 {
            return 0..0;
        }
        let front = match request.align == Align::ONE && request.at.is_none() {
            true => 0,
            false => contract.padding(request.align).saturating_add(contract.room(1, Align::ONE)),
        };
        let mut taken = address.saturating_sub(front)
            ..address.saturating_add(contract.room(request.size, request.align));
        if let Some(old) = old {
            // A realloc may keep what it had, and take in its free neighbours whole.
            let next = self.blocks.range((address + 1, 0)..).find(|(_, block)| block.size > 0);
            taken.end = taken.end.max(next.map_or(usize::MAX, |(&(next, _), _)| next));
            if old.taken.contains(&address) {
                taken.start = taken.start.min(old.taken.start);
            }
        }
        let block = Block { size: request.size, is_plain: is_plain(request), taken: taken.clone() };
        self.blocks.insert((address, request.id), block);
        self.largest = None;
        taken
    }

    pub fn remove(&mut self, id: BlockId, address: usize) -> Option<Block> {
        self.largest = None;
        self.blocks.remove(&(address, id))
    }

    /// Lowest first. What the heap does not hand out may lie at either end of the region.
    fn list(&self, heap: &Instance) -> Vec<Gap> {
        let (contract, region) = (heap.contract(), &heap.regions()[0]);
        let unusable = region.len().saturating_sub(contract.capacity(region.len(), 1));
        let mut start = (region.start + unusable).saturating_add(contract.block_overhead);
        let mut below: Option<usize> = None;
        let mut gaps: Vec<Gap> = Vec::with_capacity(self.blocks.len() + 1);
        for (&(limit, _), block) in &self.blocks {
            let most = below.filter(|_| block.size > 0).map(|end| limit.saturating_sub(end));
            // Padding may reach back past small neighbours.
            for gap in gaps.iter_mut().rev().take_while(|gap| gap.limit > block.taken.start) {
                gap.free.end = gap.free.end.min(block.taken.start);
            }
            gaps.push(Gap { free: start..block.taken.start, most, limit });
            start = if gaps.len() == 1 { block.taken.end } else { start.max(block.taken.end) };
            below = (block.size > 0).then_some(limit + block.size);
        }
        let end = if gaps.is_empty() { region.end } else { region.end - unusable };
        gaps.push(Gap { free: start..end, most: None, limit: usize::MAX });
        gaps
    }

    pub fn with_room(&mut self, heap: &Instance, room: usize) -> Option<Range<usize>> {
        if self.has_grown || room > heap.total() {
            return None;
        }
        if self.largest.is_none() && can_afford(&mut self.refusal_steps, self.blocks.len(), heap) {
            self.largest = self.list(heap).into_iter().map(|gap| gap.free).max_by_key(Range::len);
        }
        self.largest.clone().filter(|gap| gap.len() >= room)
    }

    /// The block at `address` is not among the others yet.
    pub fn judge_placement(&mut self, heap: &Instance, request: &Request, address: usize) -> Step {
        if self.has_grown || !can_afford(&mut self.placement_steps, self.blocks.len(), heap) {
            return Ok(());
        }
        let (contract, gaps) = (heap.contract(), self.list(heap));
        let chosen = gaps.iter().find(|gap| address < gap.limit).map_or(0, |gap| gap.free.len());
        let (first_fit, room) =
            (contract.placement == Placement::FirstFit, contract.room(request.size, request.align));
        let is_better = |gap: &&Gap| match first_fit {
            true => gap.limit < address,
            false => gap.most.is_some_and(|most| most < chosen),
        };
        // In memory that the harness did not lay out, other variables may come first. So only
        // the capacity speaks for the first gap.
        let known = gaps.iter().skip(if heap.takes_regions() { 0 } else { 1 });
        let Some(better) = known.filter(is_better).find(|gap| gap.free.len() >= room) else {
            return Ok(());
        };
        let offset = heap.span(&(address..address)).start;
        let message = format!(
            "the block was placed at offset {offset} although {} fit is the gap at {}",
            if first_fit { "first" } else { "best" },
            heap.place(&better.free)
        );
        let mut fault = heap.fault(Kind::BrokenPolicy, message).at(heap.span(&better.free));
        fault.broken = Some(Broken::Placement);
        Err(fault.seen_by(Evidence::Placement(offset)).into())
    }
}
