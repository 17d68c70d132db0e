//! Allocators for kernels and firmware, and the trait that heapfuzz tests allocators through.
#![no_std]

mod contract;
mod region_allocator;

pub use contract::{Contract, Placement, Recovers};
pub use region_allocator::{RegionAllocator, Unsupported};
