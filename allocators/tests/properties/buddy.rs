//! The buddy splits and merges on its grid, and trusts nothing in live blocks.

use heapfuzz_allocators::{AllocError, Buddy, InitError};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use crate::memory::{Memory, bytes, layout};

fn over(memory: &Memory, offset: usize, size: usize, orders: usize) -> Result<Buddy, InitError> {
    // SAFETY: a region that is accepted lies in the memory, which has no other use.
    unsafe { Buddy::new(memory.at(offset), size, orders) }
}

#[test]
fn a_bad_configuration_is_an_error_and_writes_nothing() {
    let memory = Memory::new(8192);
    for (offset, size, orders, error) in [
        (2048, 256, 1, InitError::Misaligned),
        (0, 0, 1, InitError::InvalidConfig),
        (0, 384, 1, InitError::InvalidConfig),
        (0, 256, 0, InitError::InvalidConfig),
        (0, 4, 1, InitError::TooSmall),
        (0, 256, 7, InitError::TooSmall),
        (0, 256, usize::MAX, InitError::TooSmall),
        (0, 1 << (usize::BITS - 1), 1, InitError::TooLarge),
    ] {
        assert_eq!(over(&memory, offset, size, orders).err(), Some(error));
    }
    assert!(memory.is_untouched(0..8192));
}

#[test]
fn sizes_and_orders_do_not_depend_on_what_is_allocated() {
    let memory = Memory::new(256);
    let mut heap = over(&memory, 0, 256, 4).unwrap();
    heap.allocate(bytes(256)).unwrap();
    for (size, align, block, order) in
        [(0, 1, 32, 0), (32, 1, 32, 0), (33, 1, 64, 1), (1, 128, 128, 2), (256, 256, 256, 3)]
    {
        assert_eq!(heap.allocation_size(size, align), Ok(block));
        assert_eq!(heap.allocation_order(size, align), Ok(order));
    }
}

#[test]
fn rounding_a_huge_size_does_not_overflow() {
    let memory = Memory::new(256);
    let heap: Buddy = memory.heap();
    for size in [257, usize::MAX / 2, usize::MAX / 2 + 2, usize::MAX] {
        assert_eq!(heap.allocation_size(size, 1), Err(AllocError::OutOfMemory));
    }
}

#[test]
fn an_alignment_is_given_or_refused() {
    let memory = Memory::new(32768);
    let mut heap = over(&memory, 4096, 16384, 8).unwrap();
    heap.allocate(bytes(1)).unwrap();
    assert_eq!(heap.allocate(layout(1, 4096)), Ok(memory.at(8192)));
    for align in [0, 3, 8192] {
        assert_eq!(heap.allocation_size(1, align), Err(AllocError::InvalidAlignment));
    }
}

#[test]
fn every_block_but_the_root_has_a_buddy() {
    let memory = Memory::new(512);
    let heap = over(&memory, 0, 256, 5).unwrap();
    for (order, offset, buddy) in [
        (0, 0, Some(16)),
        (0, 16, Some(0)),
        (1, 96, Some(64)),
        (3, 128, Some(0)),
        (4, 0, None),
        (usize::MAX, 0, None),
        (1, 16, None),
        (0, 256, None),
    ] {
        assert_eq!(heap.buddy(order, memory.at(offset)), buddy.map(|offset| memory.at(offset)));
    }
}

#[test]
fn merging_stops_at_the_top_order() {
    let memory = Memory::new(8192);
    let mut heap = over(&memory, 0, 4096, 9).unwrap();
    let _neighbour = over(&memory, 4096, 4096, 9).unwrap();
    let block = heap.allocate(bytes(16)).unwrap();
    assert_eq!(memory.free_map(&heap).len(), 8);
    // SAFETY: the block is live.
    unsafe { heap.deallocate(block, bytes(16)) };
    assert_eq!(memory.free_map(&heap), [(0, 4096)]);
}

#[test]
fn a_live_block_that_looks_free_is_not_merged() {
    let memory = Memory::new(64);
    let mut heap = over(&memory, 0, 64, 2).unwrap();
    let [first, second] = [(); 2].map(|()| heap.allocate(bytes(32)).unwrap());
    // SAFETY: both blocks are live, and zeros are what a free block with no children holds.
    unsafe {
        second.write_bytes(0, 32);
        heap.deallocate(first, bytes(32));
    }
    assert_eq!(memory.free_map(&heap), [(0, 32)]);
}

#[test]
fn every_byte_can_be_allocated_and_freed_in_any_order() {
    let memory = Memory::new(1 << 18);
    let mut heap = over(&memory, 0, 1 << 18, 15).unwrap();
    let mut blocks: Vec<_> = std::iter::from_fn(|| heap.allocate(bytes(16)).ok()).collect();
    assert_eq!(blocks.len(), 1 << 14);
    blocks.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(1));
    for block in blocks {
        // SAFETY: the block is live.
        unsafe { heap.deallocate(block, bytes(16)) };
    }
    assert_eq!(memory.free_map(&heap), [(0, 1 << 18)]);
}
