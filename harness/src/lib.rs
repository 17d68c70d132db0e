//! Fuzz a memory allocator under a shadow model that checks that free bytes are conserved.

#[cfg(not(all(unix, target_pointer_width = "64")))]
compile_error!("the heapfuzz harness needs a 64-bit Unix host");

mod kind;
mod text;
mod trace;

pub use heapfuzz_allocators::{Contract, Placement, Recovers, RegionAllocator, Unsupported};
pub use kind::Kind;
pub use trace::{Trace, TraceError};

/// Shared with the other heapfuzz crates, which pin this one's exact version. Not a stable API.
#[doc(hidden)]
pub mod __internal {
    pub use crate::text::*;
    pub use crate::trace::*;
}
