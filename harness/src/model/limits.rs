//! What a contract means for requests and heap shapes.

use std::alloc::Layout;
use std::fmt;

use heapfuzz_allocators::Contract;

use super::{Align, Call, Promises, Shape};
use crate::wire::wire;

/// The most operations in a trace, or events in a log.
pub const MAX_EVENTS: u64 = 100_000_000;
/// The most bytes in all regions of a trace together.
pub(crate) const MAX_STORED_HEAP: u64 = 64 << 30;
/// The most of them that this word size runs.
pub const MAX_HEAP: usize = if usize::BITS < 64 { 200 << 20 } else { MAX_STORED_HEAP as usize };
pub(crate) const MAX_OFFSET: usize = 4 << 20;
pub(crate) const MAX_REGIONS: usize = 4096;
const MAX_HEAP_ALIGN: usize = 1 << 30;

/// Why an operation is outside the subject's contract.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Skip {
    Heap,
    Growth,
    NoRoom,
    WordSize,
    OuterBlock,
    NotForFunction,
    Touching,
    TrimGrows,
    ZeroSize,
    Size,
    Align,
    MisalignedAddress,
    Unsupported(Call),
}

wire!(
    enum Skip {
        Heap,
        Growth,
        NoRoom,
        WordSize,
        OuterBlock,
        NotForFunction,
        Touching,
        TrimGrows,
        ZeroSize,
        Size,
        Align,
        MisalignedAddress,
        Unsupported(call),
    }
);

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Heap => "the heap's size or offset is not allowed",
            Self::NoRoom => "the added bytes would reach the next region",
            Self::Growth => "the added bytes' size or offset is not allowed",
            Self::WordSize => "a number does not fit in 32 bits",
            Self::NotForFunction => "C does not allow this alignment for that function",
            Self::OuterBlock => "the block belongs to an outer scope",
            Self::Touching => "regions must not touch",
            Self::TrimGrows => "a trim cannot make a block larger",
            Self::ZeroSize => "the size is zero",
            Self::Size => "the size is too large",
            Self::Align => "the alignment is too large",
            Self::MisalignedAddress => "the `at` address is not aligned",
            Self::Unsupported(call) => return write!(f, "no {}", call.words().1),
        })
    }
}

/// Questions to a [`Contract`].
pub trait Limits {
    /// What makes the contract impossible to meet.
    fn flaw(&self) -> Option<String>;
    /// The layout of a request that may be made.
    fn layout(&self, size: usize, align: Align) -> Result<Layout, Skip>;
    /// Whether a region may be given to a heap that already has `total` bytes.
    fn allows_region(&self, shape: Shape, total: usize) -> bool;
    /// Whether the last region, of `last` bytes, may grow when the heap has `total` bytes.
    fn allows_extension(&self, by: usize, last: usize, total: usize) -> bool;
    /// An allowed first region near `shape`: the next larger one if there is any.
    fn nearest(&self, shape: Shape) -> Shape;
}

impl Limits for Contract {
    fn flaw(&self) -> Option<String> {
        if self.max_align == 0 || self.max_size == 0 || self.heap_multiple == 0 {
            Some("max_align, max_size and heap_multiple must not be 0".into())
        } else if self.max_align != usize::MAX && !self.max_align.is_power_of_two() {
            Some(format!("max_align={} is not a power of two", self.max_align))
        } else if !self.min_align.is_power_of_two() {
            Some(format!("min_align={} is not a power of two", self.min_align))
        } else if !self.heap_align.is_power_of_two() || self.heap_align > MAX_HEAP_ALIGN {
            Some(format!("heap_align={} is not a power of two up to 1 GiB", self.heap_align))
        } else if let least = self.nearest(Shape { size: 1, offset: 0 })
            && (least.size == 0 || !self.allows_region(least, 0))
        {
            Some("no heap of up to 64 GiB meets min_heap, max_heap and heap_multiple".into())
        } else {
            self.flaw_in_promises()
        }
    }

    #[inline]
    fn layout(&self, size: usize, align: Align) -> Result<Layout, Skip> {
        if size == 0 && !self.zero_size {
            Err(Skip::ZeroSize)
        } else if align.bytes() > self.max_align {
            Err(Skip::Align)
        } else if size > self.max_size {
            Err(Skip::Size)
        } else {
            Layout::from_size_align(size, align.bytes()).map_err(|_| Skip::Size)
        }
    }

    fn allows_region(&self, shape: Shape, total: usize) -> bool {
        shape.size >= self.min_heap
            && shape.offset.is_multiple_of(self.heap_align)
            && self.allows_extension(shape.size, 0, total)
    }

    fn allows_extension(&self, by: usize, last: usize, total: usize) -> bool {
        total.saturating_add(by) <= self.max_heap.min(MAX_HEAP)
            && by.is_multiple_of(self.heap_multiple)
            && (!self.heap_power_of_two || (last + by).is_power_of_two())
    }

    fn nearest(&self, shape: Shape) -> Shape {
        let most = self.max_heap.min(MAX_HEAP);
        let mut size = shape.size.max(self.min_heap).min(most).next_multiple_of(self.heap_multiple);
        if size > most {
            size -= self.heap_multiple;
        }
        if self.heap_power_of_two {
            size = size.next_power_of_two().min(1 << most.max(1).ilog2());
        }
        Shape { size, offset: shape.offset - shape.offset % self.heap_align }
    }
}
