//! Allocators for kernels and firmware, and the trait that heapfuzz tests allocators through.
#![no_std]

mod best_fit;
mod block_stack;
mod buddy;
mod contract;
mod error;
pub mod hole_list;
mod pool;
mod promise;
mod raw;
mod region_allocator;
pub mod slab;

pub use best_fit::BestFit;
pub use buddy::Buddy;
pub use contract::{Contract, Placement, Recovers};
pub use error::{AllocError, InitError};
pub use hole_list::HoleList;
pub use region_allocator::{RegionAllocator, Unsupported};
pub use slab::Slab;
