//! A best-fit heap that is only numbers, for experiments on an allocator that is not at hand.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use heapfuzz::__internal::Op;

use super::layout::Layout;
use crate::event::Event;

/// Where the model's first region starts, since the address 0 means none.
pub(super) const BASE: u64 = 1 << 12;

pub(super) struct Model {
    layout: Layout,
    /// The free ranges, by start and by length.
    ends: BTreeMap<u64, u64>,
    by_length: BTreeSet<(u64, u64)>,
    /// By block number.
    blocks: Vec<Range<u64>>,
}

impl Model {
    pub fn new(layout: Layout, regions: &[Range<u64>]) -> Self {
        let mut model =
            Self { layout, ends: BTreeMap::new(), by_length: BTreeSet::new(), blocks: Vec::new() };
        for (region, apart) in regions.iter().zip(0..) {
            let shift = BASE + apart * layout.align;
            model.release(region.start.saturating_add(shift)..region.end.saturating_add(shift));
        }
        model
    }

    /// The block's address, or `None` if the request is refused. A request that failed in the log
    /// is only tried.
    pub fn apply(&mut self, event: &Event) -> Option<u64> {
        let Some(block) = event.op.block().map(|block| block as usize) else { return Some(0) };
        self.blocks.resize(self.blocks.len().max(block + 1), 0..0);
        let is_new = matches!(event.op, Op::Alloc { .. } | Op::AllocAt { .. });
        let old = if is_new { 0..0 } else { self.blocks[block].clone() };
        let Some(size) = event.requested() else {
            if event.changes_size() {
                self.release(old);
            }
            return Some(0);
        };
        let length = self.layout.footprint(size as u64);
        let room = self.ends.get(&old.end).map_or(old.end, |&end| end);
        let stays = room - old.start >= length;
        let start = match stays {
            true => old.start,
            false => self.by_length.range((length, 0)..).next()?.1,
        };
        if !event.failed {
            let end = match stays {
                true => self.claim(old.end).unwrap_or(old.end),
                false => self.claim(start)?,
            };
            self.release(start + length..end);
            if !stays {
                self.release(old);
            }
            self.blocks[block] = start..start + length;
        }
        Some(start + self.layout.header())
    }

    /// Takes the free range that starts at `start`, and returns its end.
    fn claim(&mut self, start: u64) -> Option<u64> {
        let end = self.ends.remove(&start)?;
        self.by_length.remove(&(end - start, start));
        Some(end)
    }

    fn release(&mut self, Range { mut start, end }: Range<u64>) {
        if start == end {
            return;
        }
        let end = self.claim(end).unwrap_or(end);
        if let Some((&before, _)) =
            self.ends.range(..start).next_back().filter(|(_, end)| **end == start)
        {
            self.claim(before);
            start = before;
        }
        self.ends.insert(start, end);
        self.by_length.insert((end - start, start));
    }
}
