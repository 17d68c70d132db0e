//! The arithmetic of a contract's promises of capacity. It saturates, as users write the numbers.

use heapfuzz_allocators::{Contract, Fit};

use super::Align;
use crate::wire::wire;

/// What sets a request apart from a plain allocation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unusual {
    Aligned(usize),
    Realloc,
    Zeroed,
}

wire!(
    enum Unusual {
        Aligned(number),
        Realloc,
        Zeroed,
    }
);

/// A promise that did not hold, with what it takes to weaken it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Broken {
    /// A new heap refused `size` bytes, when its blocks cost `used` and were of `kinds` kinds.
    Capacity {
        size: usize,
        used: usize,
        kinds: usize,
        unusual: Option<Unusual>,
    },
    ExactFit {
        size: usize,
    },
    Fit,
    Placement,
    /// The first region was declined.
    Region,
}

wire!(enum Broken { Capacity { size, used, kinds, unusual }, ExactFit { size }, Fit, Placement, Region });

fn percent(bytes: usize, percent: usize) -> usize {
    (bytes as u128 * percent as u128 / 100).try_into().unwrap_or(usize::MAX)
}

fn rounded(bytes: usize, unit: usize) -> usize {
    bytes.checked_next_multiple_of(unit).unwrap_or(usize::MAX)
}

/// Questions to a [`Contract`] about what must be granted.
pub(crate) trait Promises {
    fn flaw_in_promises(&self) -> Option<String>;
    /// Whether any request must be granted.
    fn promises_grants(&self) -> bool;
    /// Whether a first region of `size` bytes must be accepted.
    fn promises_region(&self, size: usize) -> bool;
    /// The most that an alignment adds to a block, on either side of it.
    fn padding(&self, align: Align) -> usize;
    /// The most that a block takes from the heap, but for a remainder that is not split off.
    fn cost(&self, size: usize, align: Align) -> usize;
    /// The free bytes that are sure to serve a request, and the most that its block then keeps.
    fn room(&self, size: usize, align: Align) -> usize;
    /// What a new heap of `total` bytes hands out, in blocks of so many `kinds`. Each kind may
    /// have pages or a pool of its own.
    fn capacity(&self, total: usize, kinds: usize) -> usize;
}

impl Promises for Contract {
    fn flaw_in_promises(&self) -> Option<String> {
        if self.granule == 0 {
            Some("granule must not be 0".into())
        } else if self.size_classes != 0 && !self.size_classes.is_power_of_two() {
            Some(format!("size_classes={} is not 0 or a power of two", self.size_classes))
        } else if self.capacity_percent > 100 {
            Some(format!("capacity_percent={} is over 100", self.capacity_percent))
        } else if !self.promised_align.is_power_of_two() {
            Some(format!("promised_align={} is not a power of two", self.promised_align))
        } else {
            None
        }
    }

    fn promises_grants(&self) -> bool {
        self.capacity_percent > 0
            || self.capacity_bytes > 0
            || self.max_exact_fit > 0
            || self.fit != Fit::None
    }

    fn promises_region(&self, size: usize) -> bool {
        size >= self.promised_region && (self.capacity_bytes == 0 || size <= self.capacity_bytes)
    }

    /// A heap may step over one aligned address, to leave a whole free block in front.
    fn padding(&self, align: Align) -> usize {
        if align == Align::ONE {
            return 0;
        }
        [align.bytes(), align.bytes(), self.min_block, self.block_overhead]
            .into_iter()
            .fold(0, usize::saturating_add)
    }

    fn cost(&self, size: usize, align: Align) -> usize {
        let bytes = size.saturating_add(self.padding(align)).saturating_add(self.block_overhead);
        let bytes = rounded(bytes, self.granule).max(self.min_block).max(1);
        let class = (1usize << bytes.ilog2()).checked_div(self.size_classes).unwrap_or(1);
        rounded(bytes, class.max(1))
    }

    fn room(&self, size: usize, align: Align) -> usize {
        percent(self.cost(size, align), self.fit_margin_percent.saturating_add(100))
            .saturating_add(self.min_split)
    }

    fn capacity(&self, total: usize, kinds: usize) -> usize {
        let share = percent(total, self.capacity_percent)
            .saturating_sub(self.heap_overhead.saturating_mul(kinds));
        let bytes = match (self.capacity_percent, self.capacity_bytes) {
            (0, bytes) => bytes.min(total),
            (_, 0) => share,
            (_, bytes) => share.min(bytes),
        };
        bytes / kinds
    }
}
