//! A program whose whole heap is a static array.
//!
//! Run it with `cargo run -p heapfuzz-allocators --example global_heap`.

mod workload;

use std::mem::MaybeUninit;

use heapfuzz_allocators::{SlabHeap, SpinLocked};

const SIZE: usize = 4 << 20;
static mut MEMORY: MaybeUninit<[u8; SIZE]> = MaybeUninit::uninit();

// SAFETY: nothing else uses `MEMORY`.
#[global_allocator]
static HEAP: SpinLocked<SlabHeap> = unsafe { SpinLocked::over((&raw mut MEMORY).cast(), SIZE) };

fn main() {
    // The standard library keeps what it allocates for the first line printed and the first thread.
    println!("heap:        {SIZE} bytes");
    std::thread::spawn(|| ()).join().unwrap();

    let before = HEAP.free_bytes();
    workload::run();
    let after = HEAP.free_bytes();
    println!("free before: {before} bytes");
    println!("free after:  {after} bytes");
    assert_eq!(after, before);
}
