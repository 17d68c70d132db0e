//! More memory for the heap. An offer gives false if it is declined.

use super::regions::{GARBAGE, GUARD, Region};
use super::settings::{ADDRESSABLE, FRESH_ZERO, GAP_BELOW, REGION_SPACING};
use super::{Block, Checked, Tested};

const GAP_ABOVE: usize = 0x20000;

impl Checked {
    /// # Safety
    ///
    /// `SPAN` has room for the bytes. `call` offers them, and does nothing else.
    pub unsafe fn extend(&mut self, by: usize, call: impl FnOnce(&mut Tested) -> bool) -> bool {
        self.check_memory();
        let last = self.regions.last_mut().unwrap();
        let fill_beyond = |byte: u8, length: usize| {
            if ADDRESSABLE {
                // SAFETY: the bytes are in the span, and are not the heap's.
                unsafe { last.start.add(last.size).write_bytes(byte, length) };
            }
        };
        fill_beyond(GARBAGE, by + GUARD);
        if FRESH_ZERO {
            fill_beyond(0, by);
        }
        let is_taken = call(&mut self.heap);
        if is_taken {
            last.size += by;
        } else if FRESH_ZERO {
            fill_beyond(GARBAGE, by);
        }
        is_taken
    }

    /// # Safety
    ///
    /// As for `extend`.
    pub unsafe fn add_region(
        &mut self,
        size: usize,
        offset: usize,
        below: bool,
        call: impl FnOnce(&mut Tested, Block) -> bool,
    ) -> bool {
        let earlier = self.regions.iter().map(Region::addresses);
        let aligned = if below {
            let lowest = earlier.map(|region| region.start).min().unwrap();
            (lowest - GAP_BELOW - size - offset) / REGION_SPACING * REGION_SPACING
        } else {
            let highest = earlier.map(|region| region.end).max().unwrap();
            (highest + GAP_ABOVE).next_multiple_of(REGION_SPACING)
        };
        // SAFETY: it is in the span, and apart from the other regions.
        let region = unsafe { Region::prepare(aligned + offset, size) };
        let is_taken = call(&mut self.heap, region.start);
        if is_taken {
            self.regions.push(region);
        }
        is_taken
    }

    /// The new region counts as a part of the last one, so a block may lie in both.
    ///
    /// # Safety
    ///
    /// As for `extend`.
    pub unsafe fn add_touching(
        &mut self,
        size: usize,
        below: bool,
        call: impl FnOnce(&mut Tested, Block) -> bool,
    ) -> bool {
        let last = self.regions.last().unwrap().addresses();
        let address = if below { last.start - size } else { last.end };
        let start = Block::new(address as *mut u8).unwrap();
        if !below {
            // SAFETY: the caller says so.
            return unsafe { self.extend(size, |heap| call(heap, start)) };
        }
        self.check_memory();
        let fill_before = |byte: u8, length: usize| {
            if ADDRESSABLE {
                // SAFETY: the bytes are in the span, and are not the heap's.
                unsafe { ((last.start - length) as *mut u8).write_bytes(byte, length) };
            }
        };
        fill_before(GARBAGE, size + GUARD);
        if FRESH_ZERO {
            fill_before(0, size);
        }
        let is_taken = call(&mut self.heap, start);
        if is_taken {
            *self.regions.last_mut().unwrap() = Region { start, size: size + last.len() };
        } else if FRESH_ZERO {
            fill_before(GARBAGE, size);
        }
        is_taken
    }
}
