//! `BestFit` stays whole as the global allocator.

mod suite;

use heapfuzz_allocators::{BestFit, SpinLocked};

// SAFETY: this is the only call.
#[global_allocator]
static HEAP: SpinLocked<BestFit> = unsafe { suite::heap() };

fn main() {
    suite::run(&HEAP);
}
