//! A final artefact with its own panic handler and no global allocator.
//!
//! If any dependency links `std`, there are two panic handlers. If one links `alloc`, an allocator
//! is missing. Either stops the build.
#![no_std]

use heapfuzz_allocators::{SlabHeap, SpinLocked};

/// Uses the crate, because one that is never named is not linked.
pub static HEAP: SpinLocked<SlabHeap> = SpinLocked::empty();

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}
