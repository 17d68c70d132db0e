//! The slab heap's classes never stand in the way of a request that fits.

use heapfuzz_allocators::{AllocError, InitError, SlabHeap};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use crate::memory::{Memory, bytes, layout};

#[test]
fn usable_sizes_follow_the_classes() {
    for (size, align, most) in [
        (0, 1, 64),
        (64, 1, 64),
        (65, 1, 128),
        (1, 512, 512),
        (4096, 1, 4096),
        (4112, 1, 4112),
        (16, 8192, 16),
    ] {
        assert_eq!(SlabHeap::empty().usable_size(layout(size, align)), (size, most));
    }
}

#[test]
fn a_small_request_gets_an_alignment_over_4096() {
    let memory = Memory::new(65536);
    let mut heap: SlabHeap = memory.heap();
    heap.allocate(bytes(1)).unwrap();
    assert_eq!(heap.allocate(layout(8, 16384)), Ok(memory.at(16384)));
}

#[test]
fn slabs_are_counted_once() {
    let memory = Memory::new(65536);
    let mut heap: SlabHeap = memory.heap();
    for size in [1, 100, 1000] {
        heap.allocate(bytes(size)).unwrap();
    }
    let used = 64 + 128 + 1024;
    assert_eq!(
        (heap.total_bytes(), heap.used_bytes(), heap.available_bytes()),
        (65536, used, 65536 - used)
    );
}

#[test]
fn a_heap_of_any_size_fills_up_with_any_class() {
    for (heap_size, size) in
        [(32768, 513), (32768, 4096), (4096, 513), (4096, 4096), (64, 1), (20480, 2048)]
    {
        let memory = Memory::new(heap_size);
        let mut heap: SlabHeap = memory.heap();
        let granted = std::iter::from_fn(|| heap.allocate(bytes(size)).ok()).count();
        assert_eq!(granted, heap_size / size.next_power_of_two().max(64));
    }
}

#[test]
fn slabs_are_given_back_before_a_request_is_refused() {
    let memory = Memory::new(65536);
    let mut heap: SlabHeap = memory.heap();
    let mut blocks: Vec<_> = std::iter::from_fn(|| heap.allocate(bytes(64)).ok()).collect();
    assert_eq!(blocks.pop(), Some(memory.at(65536 - 64)));
    blocks.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(1));
    for block in blocks {
        // SAFETY: the block is live.
        unsafe { heap.deallocate(block, bytes(64)) };
    }
    assert_eq!(heap.allocate(bytes(65536 - 64)), Ok(memory.at(0)));
}

#[test]
fn a_full_heap_still_shrinks_a_block() {
    let memory = Memory::new(4096);
    let mut heap: SlabHeap = memory.heap();
    let block = heap.allocate(bytes(4096)).unwrap();
    // SAFETY: the block is live.
    assert_eq!(unsafe { heap.reallocate(block, bytes(4096), 1) }, Ok(block));
    assert_eq!(memory.free_map(&heap), [(64, 4096)]);
}

#[test]
fn added_memory_serves_any_class() {
    let (memory, mut heap) = (Memory::new(4096), SlabHeap::empty());
    assert_eq!(heap.allocate(bytes(1)), Err(AllocError::OutOfMemory));
    // SAFETY: the memory has no other use.
    unsafe {
        assert_eq!(heap.add_memory(memory.at(1), 8), Err(InitError::TooSmall));
        heap.add_memory(memory.at(1), 4095).unwrap();
    }
    assert_eq!(heap.allocate(bytes(2048)), Ok(memory.at(2048)));
}
