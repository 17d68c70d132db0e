//! What an exported test must know of its allocator, beyond the contract.

/// How the test sets up its heap.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HeapSetup {
    /// It makes regions, and gives them to the allocator.
    Regions,
    /// The allocator has a fixed amount of memory of its own.
    Static,
    /// The allocator asks for memory as it goes. The test keeps that to a quota, and can refuse it.
    Mapped,
}

/// How calls into the allocator are spelt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Spelling {
    /// The methods of `RegionAllocator`.
    Rust,
    /// The functions of `heapfuzz.h`, which take a state, and a block's size and alignment.
    Plugin,
    /// `malloc`, `free` and their kin.
    Malloc,
}

#[derive(Clone, Copy)]
pub(crate) struct Conventions {
    pub setup: HeapSetup,
    pub spelling: Spelling,
    /// A request with an alignment up to this goes to a function that is not told of it.
    pub plain_align: usize,
    pub realloc_keeps_align: bool,
}
