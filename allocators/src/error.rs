//! The errors that all allocators share.

use core::fmt;

/// Why a request was refused. The heap's live blocks are unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AllocError {
    /// The size is one that the allocator never takes, or is not the size of the block to free.
    InvalidArgument,
    /// The alignment is not a power of two or cannot be given, or the address does not have it.
    InvalidAlignment,
    /// No free range can hold the request.
    OutOfMemory,
}

impl fmt::Display for AllocError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::InvalidArgument => "the size is not valid for this allocator or block",
            Self::InvalidAlignment => "the alignment is invalid or cannot be given",
            Self::OutOfMemory => "no free range can hold the request",
        })
    }
}

impl core::error::Error for AllocError {}

/// Why a heap was not built or grown. Nothing was written to the memory on offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InitError {
    /// The region cannot hold the blocks asked for, or a single one.
    TooSmall,
    /// The region has over `isize::MAX` bytes, or reaches the end of the address space.
    TooLarge,
    /// The region does not start at the alignment that the allocator needs.
    Misaligned,
    /// The region overlaps one that the heap already has.
    Overlap,
    /// The sizes and counts describe no heap, or this heap cannot grow in that way.
    InvalidConfig,
    /// The backing allocator or the metadata has no room.
    OutOfMemory,
}

impl fmt::Display for InitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooSmall => "the region is too small",
            Self::TooLarge => "the region is too large for the address space",
            Self::Misaligned => "the region's start is not aligned as the allocator needs",
            Self::Overlap => "the region overlaps one that the heap already has",
            Self::InvalidConfig => "the allocator cannot be configured in that way",
            Self::OutOfMemory => "the backing allocator or the metadata has no room",
        })
    }
}

impl core::error::Error for InitError {}
