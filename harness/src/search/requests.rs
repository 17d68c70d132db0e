//! Sizes, alignments and addresses worth asking for.

use std::ops::{Range, RangeInclusive};

use super::generator::Generator;
use super::style::Aim;
use crate::exec::Step;
use crate::model::{Align, BlockId};

/// The alignments of real types that plain `malloc` does not serve: from a vector to a page.
const OVER_ALIGNED: RangeInclusive<usize> = 32..=4096;

impl Generator<'_> {
    fn gap_from(&self, start: usize) -> Range<usize> {
        let region = self.run.heap.arena.region_of(&(start..start));
        region.map_or(0..0, |region| self.run.model.shadow.gap_from(start, region.end))
    }

    /// A stretch between live blocks, or between one and a region's end. It may be empty.
    pub(super) fn some_gap(&mut self) -> Range<usize> {
        let mut gap = 0..0;
        for _ in 0..4 {
            let start = match self.rng.below(4) {
                0 | 1 if !self.live.is_empty() => {
                    let newest = self.live[self.live.len() - 1];
                    let block = if self.rng.one_in(4) { newest } else { self.rng.pick(&self.live) };
                    self.run.model.shadow.get(block).map_or(0, |live| live.extent.end)
                }
                2 if !self.last_freed.is_empty()
                    && self.run.heap.arena.region_of(&self.last_freed).is_some()
                    && !self.run.model.shadow.meets(&self.last_freed) =>
                {
                    self.last_freed.start
                }
                _ => {
                    let index = self.rng.below(self.run.heap.regions().len());
                    self.run.heap.arena.nth_region(index).map_or(0, |region| region.start)
                }
            };
            gap = self.gap_from(start);
            if gap.len() >= 8 {
                break;
            }
        }
        gap
    }

    pub(super) fn usual_size(&mut self) -> usize {
        let size = match self.rng.one_in(2) {
            true => self.rng.scaled(self.style.scale),
            false => self.rng.between(1, self.style.scale),
        };
        size.next_multiple_of(self.style.grain)
    }

    /// An exact fit or a near miss. The gap may hold a header that the model cannot see.
    pub(super) fn size_for(&mut self, gap: usize) -> usize {
        let header = self.rng.pick(&[0, 0, 0, 0, 8, 16, 32, self.style.unit & !1]);
        self.rng.near(gap.saturating_sub(header))
    }

    fn extreme_size(&mut self) -> usize {
        let (small, total) = (self.usual_size(), self.run.heap.scale());
        let contract = self.run.heap.contract();
        // C takes any size, and those just under the largest wrap once a header is added.
        let top = if self.run.heap.dialect().takes_any_size() && !self.rng.one_in(3) {
            usize::MAX
        } else {
            isize::MAX as usize
        };
        let top = top.min(contract.max_size);
        let bits = usize::BITS;
        let power = |exponent: u32| 1usize << exponent.min(bits - 1);
        match self.rng.below(10) {
            0 => top,
            1 | 2 => top.saturating_sub(self.rng.few()),
            3 => top.saturating_sub(self.rng.scaled(1 << 13)),
            4 => power(bits / 2) + small,
            5 => {
                power(self.rng.pick(&[16, 24, 31, bits / 2 + 1, bits / 4 * 3, bits - 2, bits - 1]))
                    + self.rng.pick(&[0, 1, small])
            }
            6 => power(self.rng.pick(&[bits / 2 - 1, bits / 2, bits - 2])) - self.rng.few(),
            7 => self.rng.near(total),
            8 => top.saturating_sub(self.rng.scaled(4 * total.min(1 << 22))),
            _ => 0,
        }
    }

    fn size(&mut self) -> usize {
        match self.rng.weighted(&self.style.aims) {
            Aim::Anything if self.rng.one_in(32) => 0,
            Aim::Anything => self.usual_size(),
            Aim::Favourite => {
                self.rng.pick(&self.style.favourites).next_multiple_of(self.style.grain)
            }
            Aim::ClassEdge => {
                let power = self.rng.scaled(2 * self.style.scale).next_power_of_two();
                let edge = power - power / 8 * self.rng.pick(&[0, 0, 0, 1, 2, 3]);
                self.rng.near(edge)
            }
            Aim::Gap => {
                let gap = self.some_gap().len();
                // Taking the whole of a large tail too often would leave nothing else to happen.
                match gap > 8 * self.style.scale && !self.rng.one_in(4) {
                    true => self.usual_size(),
                    false => self.size_for(gap),
                }
            }
            Aim::Extreme => self.extreme_size(),
        }
    }

    pub(super) fn align(&mut self) -> Align {
        let extreme =
            self.style.aims.iter().any(|&(weight, aim)| matches!(aim, Aim::Extreme) && weight > 0);
        let log2 = if extreme && self.rng.one_in(24) {
            self.rng.pick(&[13, 16, 20, 29, 31, 32, 33, 62])
        } else if self.rng.one_in(self.style.aligns_one_in) {
            self.rng.between(0, self.style.max_align_log2)
        } else {
            0
        };
        let most = self.run.heap.contract().max_align.ilog2().min(usize::BITS - 2);
        Align::from_log2((log2 as u32).min(most) as u8)
    }

    /// The nearest size that the contract allows.
    pub(super) fn allowed(&self, size: usize, align: Align) -> usize {
        let contract = self.run.heap.contract();
        let most = if self.run.heap.dialect().takes_any_size() {
            usize::MAX
        } else {
            isize::MAX as usize - (align.bytes() - 1)
        };
        let most = most.min(contract.max_size);
        size.max(usize::from(!contract.zero_size)).min(most)
    }

    pub(super) fn request(&mut self) -> (usize, Align) {
        let (mut size, align) = (self.size(), self.align());
        // A type is as large as its alignment or a few times that, and has a fast path in many heaps.
        if OVER_ALIGNED.contains(&align.bytes()) && self.rng.one_in(4) {
            size = align.bytes() * self.rng.pick(&[1, 1, 2, 3]);
        }
        (self.allowed(size, align), align)
    }

    pub(super) fn alloc_some(&mut self) -> Step<bool> {
        let (size, align) = self.request();
        let granted = self.alloc(size, align)?;
        if !granted && self.live.is_empty() {
            self.style.ask_for_less();
        }
        Ok(granted)
    }

    /// A request with an offset: at a gap's start or end, inside it, or across a neighbour.
    pub(super) fn placed_request(&mut self) -> (usize, Align, usize) {
        let (gap, align) = (self.some_gap(), self.align());
        let size = if self.rng.one_in(4) { self.size_for(gap.len()) } else { self.size() };
        let grain =
            align.bytes().max(self.rng.pick(&[1, 8, 16, 16, self.style.unit, self.style.unit]));
        let origin = self.run.heap.arena.origin();
        let offset = match self.rng.below(6) {
            0 => gap.start,
            1 => gap.start + self.rng.few() + self.rng.below(2) * 16,
            2 => self.rng.near(gap.end.saturating_sub(size)),
            3 => origin + self.rng.below(self.run.heap.scale() + 64),
            _ => gap.start + self.rng.below(gap.len()),
        };
        // An offset cannot name an address below the first region.
        let (offset, start) = (offset.saturating_sub(origin), self.run.heap.history().0.offset);
        let aligned = (offset - offset % grain).max(start.next_multiple_of(grain));
        (self.allowed(size, align), align, aligned - start)
    }

    /// A size to resize `block` to: close to its own, up to its neighbour, or any.
    pub(super) fn new_size(&mut self, block: BlockId) -> usize {
        let Some((live, old)) = self.run.model.shadow.get(block).zip(self.run.heap.block(block))
        else {
            return 1;
        };
        let (size, align, start) = (old.size, old.align, live.usable.start);
        let room = self.gap_from(live.extent.end).end.saturating_sub(start);
        let size = match self.rng.below(8) {
            0 => size.saturating_add(self.rng.few()),
            1 => self.rng.near(size),
            2 => size.saturating_mul(2),
            3 => size / 2,
            4 | 5 if room <= 8 * self.style.scale || self.rng.one_in(4) => self.size_for(room),
            _ => self.size(),
        };
        self.allowed(size.max(1), align)
    }
}
