//! What a low-water mark may be. The count of free bytes is seen only between calls, and may have
//! been lower inside one.

use std::ops::Range;

use crate::exec::Request;

/// A request with an alignment up to this is served as it is, and not cut from a larger block.
const PLAIN_ALIGN: usize = 8;
/// What a block may take beyond twice its size: a header, and a remainder too small to split off.
const MOST_OVERHEAD: usize = 256;

#[derive(Default)]
pub(super) struct LowWater {
    /// The count with nothing in use.
    most_free: usize,
    /// The count after the last operation.
    last_free: Option<usize>,
    /// The least count after any operation since the first grant.
    least_seen: Option<usize>,
    /// The least that the count can have been inside a call.
    least_possible: Option<usize>,
    /// The bytes of a further block that the current operation may have held for a moment.
    extra_block: Option<usize>,
}

impl LowWater {
    /// `free` is the count before the first grant. A heap that sets itself up on first use has none.
    pub fn start(&mut self, free: Option<usize>, heap_size: usize) {
        self.most_free = free.filter(|&free| free > 0).unwrap_or(heap_size);
    }

    /// Forgets the counts so far, and takes any mark that is not too high.
    pub fn restart(&mut self) {
        self.least_seen = None;
        self.allow_any_dip();
    }

    pub fn allow_any_dip(&mut self) {
        self.least_possible = Some(0);
    }

    /// A move holds two blocks for a moment, and an aligned block may be cut from a larger one.
    pub fn note_request(&mut self, request: &Request) {
        if request.at.is_some() {
            self.allow_any_dip();
        } else if request.old.is_some() || request.align.bytes() > PLAIN_ALIGN {
            let padded = request.size.saturating_add(request.align.bytes().saturating_mul(2));
            self.extra_block = Some(padded.saturating_mul(2).saturating_add(MOST_OVERHEAD));
        }
    }

    /// Takes in the count after an operation.
    pub fn possible_marks(&mut self, free: usize) -> Range<usize> {
        self.most_free = self.most_free.max(free);
        let before = self.last_free.replace(free).unwrap_or(free);
        let dip = match self.extra_block.take() {
            // What the call gave back at its end can have been all that was in use before it.
            Some(extra) => extra.saturating_add(self.most_free - before),
            None => 0,
        };
        let lowest_now = free.min(before).saturating_sub(dip);
        let lowest = self.least_possible.map_or(lowest_now, |least| least.min(lowest_now));
        let highest = self.least_seen.map_or(free, |least| least.min(free));
        self.least_possible = Some(lowest);
        self.least_seen = Some(highest);
        lowest..highest.saturating_add(1)
    }
}
