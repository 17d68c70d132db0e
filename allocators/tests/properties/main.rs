//! What the allocators promise, one module for each allocator or shared property.

mod accounts;
mod best_fit;
mod buddy;
mod frames;
mod free_block;
mod hole_list;
mod limits;
mod locked;
mod memory;
mod slab;
mod slab_heap;
