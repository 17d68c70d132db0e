//! Measuring a heap by allocating from it, which needs no help from the allocator.

mod fill;
mod witness;

pub use fill::{Yield, fill, fill_exactly, largest_below, release};
pub(crate) use fill::{fill_exactly_from, header_size};
pub use witness::Witness;
pub(crate) use witness::{Books, Witnesses};
