//! The arithmetic behind `promises_fit`.
//!
//! No allocator uses it to place a block: a fault in their code must not bend the promise too.

use core::ops::Range;

/// What a request needs from a gap.
#[derive(Clone, Copy)]
pub(crate) struct Need {
    /// Bytes before the returned address.
    pub(crate) header: usize,
    /// Bytes from the returned address on.
    pub(crate) size: usize,
    /// The power of two that divides the returned address.
    pub(crate) align: usize,
}

impl Need {
    /// A block with no header that fills at least one whole unit and starts at a multiple of it.
    pub(crate) fn in_units(unit: usize, layout: core::alloc::Layout) -> Self {
        Self {
            header: 0,
            size: layout.size().div_ceil(unit).max(1) * unit,
            align: layout.align().max(unit),
        }
    }

    /// Whether `gap` has room, anywhere or with the returned address `at`.
    pub(crate) fn fits(self, gap: Range<usize>, at: Option<usize>) -> bool {
        let (Some(lowest), Some(highest)) =
            (gap.start.checked_add(self.header), gap.end.checked_sub(self.size))
        else {
            return false;
        };
        let aligned_down = |address: usize| address & !(self.align - 1);
        let address = at.unwrap_or(aligned_down(highest));
        aligned_down(address) == address && (lowest..=highest).contains(&address)
    }
}
