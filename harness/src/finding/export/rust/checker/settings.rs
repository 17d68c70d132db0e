//! What differs from one test to the next. The exporter writes this module anew for each, so the
//! values here serve only to compile the checker.

/// Whether the heap's bytes may be read and written.
pub const ADDRESSABLE: bool = true;
/// Whether the allocator needs a new region to hold zeros.
pub const FRESH_ZERO: bool = false;
/// Whether it takes single blocks back.
pub const FREES: bool = true;
/// Whether a panic in a request is a refusal.
pub const PANICS_ON_OOM: bool = false;
/// Whether even a block of no bytes needs an address of its own.
pub const POSIX: bool = false;
/// Whether a block that is smaller than `MIN_ALIGN` is owed only what fits in it.
pub const WEAK_ALIGN: bool = false;
/// The allocator is not told of an alignment up to this.
pub const PLAIN_ALIGN: usize = 1;
pub const MIN_ALIGN: usize = 1;
/// A larger block holds its pattern only at its ends.
pub const LARGEST_FILLED: usize = 1024;
/// A power of two that holds every region.
pub const SPAN: usize = 1 << 22;
/// What further regions start at multiples of.
pub const REGION_SPACING: usize = 1 << 16;
/// The least distance to a region that is added below the others.
pub const GAP_BELOW: usize = 1 << 16;
