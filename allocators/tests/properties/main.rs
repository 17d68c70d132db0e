//! What the allocators promise, one module for each allocator or shared property.

mod accounts;
mod memory;
