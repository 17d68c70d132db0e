//! `SlabHeap` stays whole as the global allocator.

mod suite;

use heapfuzz_allocators::{SlabHeap, SpinLocked};

// SAFETY: this is the only call.
#[global_allocator]
static HEAP: SpinLocked<SlabHeap> = unsafe { suite::heap() };

fn main() {
    suite::run(&HEAP);
}
