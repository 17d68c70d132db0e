//! What each heap must stand as the global allocator.
//!
//! A program has one global allocator, so each heap has a test program of its own. They run without
//! libtest, whose threads would allocate while bytes are being counted.

#[path = "break_heap.rs"]
mod break_heap;
#[path = "../../examples/global_heap/workload.rs"]
mod workload;

use std::mem::MaybeUninit;

use heapfuzz_allocators::{GeneralPurpose, SpinLocked};

const SIZE: usize = 2 << 20;

#[repr(align(4096))]
struct Memory(MaybeUninit<[u8; SIZE]>);

static mut MEMORY: Memory = Memory(MaybeUninit::uninit());

/// A heap over this program's static array.
///
/// # Safety
///
/// A program calls this once.
pub const unsafe fn heap<A: GeneralPurpose>() -> SpinLocked<A> {
    // SAFETY: nothing else uses `MEMORY`.
    unsafe { SpinLocked::over((&raw mut MEMORY.0).cast(), SIZE) }
}

pub fn run<A: GeneralPurpose>(heap: &SpinLocked<A>) {
    // Test runners ask for a list first. This program is one test, not a list of them.
    if std::env::args().any(|argument| argument == "--list") {
        return;
    }
    // The standard library keeps what it allocates for the first thread.
    std::thread::spawn(|| ()).join().unwrap();
    let state = || (heap.free_bytes(), break_heap::largest_block(), heap.self_check());
    let whole = state();
    assert!(whole.1 >= SIZE / 4 && whole.2.is_ok(), "{whole:?}");

    workload::run();
    assert_eq!(state(), whole, "the collections did not give everything back");
    for _ in 0..2 {
        assert!(break_heap::round() > SIZE / 64, "the pattern was mostly refused");
        assert_eq!(state(), whole, "break_heap did not leave the heap whole");
    }
    println!("{} stays whole as the global allocator", std::any::type_name::<A>());
}
