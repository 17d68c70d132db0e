//! Allocators for kernels and firmware, and the trait that heapfuzz tests allocators through.
//!
//! | Allocator | Good for |
//! |---|---|
//! | [`HoleList`] | small heaps, where every byte counts |
//! | [`BestFit`] | allocating at an address, and frees that are checked |
//! | [`Buddy`] | bounded time, and blocks aligned to their size |
//! | [`Slab`] | many objects of one size |
//! | [`SlabHeap`] | a general heap with mostly small requests |
//! | [`FrameAllocator`] | physical memory, which it never touches |
//!
//! [`Locked`] makes a global allocator of each general-purpose one. To have heapfuzz test an
//! allocator of your own, implement [`RegionAllocator`] for it.
//!
//! The `alloc` feature, on by default, adds `Slab::try_new` and `Frames`. Without it the crate and
//! its dependencies use only `core`.
#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;

mod best_fit;
mod block_stack;
mod buddy;
mod contract;
mod error;
pub mod frames;
pub mod hole_list;
mod locked;
mod pool;
mod promise;
mod raw;
mod region_allocator;
pub mod slab;
mod slab_heap;

pub use best_fit::BestFit;
pub use buddy::Buddy;
pub use contract::{Contract, Fit, Placement, Reallocs, Recovers};
pub use error::{AllocError, InitError};
pub use frames::FrameAllocator;
#[cfg(feature = "alloc")]
pub use frames::Frames;
pub use hole_list::HoleList;
pub use locked::{GeneralPurpose, Locked, SpinLock, SpinLocked};
pub use region_allocator::{RegionAllocator, Unsupported};
pub use slab::Slab;
pub use slab_heap::SlabHeap;

/// For the tests that heapfuzz exports, which must not depend on it.
#[doc(hidden)]
pub const TRAIT_SOURCE: &str = include_str!("region_allocator.rs");
