//! `HoleList` stays whole as the global allocator.

mod suite;

use heapfuzz_allocators::{HoleList, SpinLocked};

// SAFETY: this is the only call.
#[global_allocator]
static HEAP: SpinLocked<HoleList> = unsafe { suite::heap() };

fn main() {
    suite::run(&HEAP);
}
