//! Measuring a heap by allocating from it, which needs no help from the allocator.

mod fill;
mod witness;

pub(crate) use fill::{LOST_PER_PIECE, fill_exactly_from};
pub use fill::{Yield, fill, fill_exactly, header_size, largest_below, release};
pub use witness::Witness;
pub(crate) use witness::{Books, Witnesses};
