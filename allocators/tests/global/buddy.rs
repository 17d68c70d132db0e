//! `Buddy` stays whole as the global allocator.

mod suite;

use heapfuzz_allocators::{Buddy, SpinLocked};

// SAFETY: this is the only call.
#[global_allocator]
static HEAP: SpinLocked<Buddy> = unsafe { suite::heap() };

fn main() {
    suite::run(&HEAP);
}
