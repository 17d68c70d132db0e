//! Best fit picks the smallest block, honours addresses and checks sizes.

use std::ptr::NonNull;

use heapfuzz_allocators::{AllocError, BestFit, InitError};

use crate::memory::Memory;

fn free(heap: &mut BestFit, block: NonNull<u8>, size: usize) -> Result<(), AllocError> {
    // SAFETY: each test names only live blocks.
    unsafe { heap.free(block, size) }
}

#[test]
fn taking_the_smallest_block_whole_keeps_the_rest_of_the_list() {
    let memory = Memory::new(512);
    let mut heap: BestFit = memory.heap();
    let [large, _, small, _] = [96, 16, 32, 16].map(|size| heap.malloc(size, 1, None).unwrap());
    free(&mut heap, large, 96).unwrap();
    free(&mut heap, small, 32).unwrap();
    assert_eq!(memory.free_map(&heap), [(0, 112), (144, 192), (224, 512)]);
    assert_eq!(heap.malloc(32, 1, None), Ok(small));
    assert_eq!(memory.free_map(&heap), [(0, 112), (224, 512)]);
}

#[test]
fn every_valid_free_is_accepted_and_returns_the_whole_block() {
    let memory = Memory::new(128);
    let mut heap: BestFit = memory.heap();
    for size in 1..=112 {
        let block = heap.malloc(size, 1, None).unwrap();
        assert_eq!(free(&mut heap, block, size), Ok(()));
        assert_eq!(memory.free_map(&heap), [(0, 128)]);
    }
}

#[test]
fn a_free_with_a_wrong_size_changes_nothing() {
    let memory = Memory::new(128);
    let mut heap: BestFit = memory.heap();
    let block = heap.malloc(40, 1, None).unwrap();
    for size in [0, 32, 49, usize::MAX] {
        assert_eq!(free(&mut heap, block, size), Err(AllocError::InvalidArgument));
    }
    assert_eq!(memory.free_map(&heap), [(64, 128)]);
}

#[test]
fn a_requested_address_leaves_aligned_remainders() {
    let memory = Memory::new(512);
    let mut heap: BestFit = memory.heap();
    let mut at = |offset| heap.malloc(21, 1, Some(memory.address(offset)));
    assert_eq!(at(136), Err(AllocError::InvalidAlignment));
    assert_eq!(at(128), Ok(memory.at(128)));
    for no_room in [0, 96, 128, 160, 496, 4096] {
        assert_eq!(at(no_room), Err(AllocError::OutOfMemory));
    }
    assert_eq!(memory.free_map(&heap), [(0, 112), (160, 512)]);
}

#[test]
fn a_large_alignment_costs_only_the_header() {
    let memory = Memory::new(1024);
    let mut heap: BestFit = memory.heap();
    assert_eq!(heap.malloc(16, 256, None), Ok(memory.at(256)));
    assert_eq!(memory.free_map(&heap), [(0, 240), (272, 1024)]);
}

#[test]
fn errors_name_their_cause() {
    let memory = Memory::new(128);
    let mut heap: BestFit = memory.heap();
    for (size, align, request, error) in [
        (0, 1, None, AllocError::InvalidArgument),
        (usize::MAX, 1, None, AllocError::InvalidArgument),
        (1, 0, None, AllocError::InvalidAlignment),
        (1, 24, None, AllocError::InvalidAlignment),
        (1, 64, Some(memory.address(32)), AllocError::InvalidAlignment),
        (113, 1, None, AllocError::OutOfMemory),
        (1, 1, Some(0), AllocError::OutOfMemory),
        (1, 1, Some(usize::MAX - 15), AllocError::OutOfMemory),
    ] {
        assert_eq!(heap.malloc(size, align, request), Err(error));
    }
}

#[test]
fn any_number_of_smallest_ranges_can_be_added_and_used() {
    const SIZE: usize = BestFit::MIN_RANGE_SIZE;
    let (memory, mut heap) = (Memory::new(200 * SIZE), BestFit::new());
    for index in 0..200 {
        assert_eq!(heap.malloc(SIZE, 1, None), Err(AllocError::OutOfMemory));
        let start = memory.at(index * SIZE);
        // SAFETY: the ranges that are accepted are disjoint parts of `memory`.
        unsafe {
            assert_eq!(heap.add_range(start.add(8), SIZE), Err(InitError::Misaligned));
            assert_eq!(heap.add_range(start, SIZE - 1), Err(InitError::TooSmall));
            heap.add_range(start, SIZE).unwrap();
            assert_eq!(heap.add_range(start, SIZE), Err(InitError::Overlap));
        }
    }
    assert!((0..200).all(|_| heap.malloc(16, 16, None).is_ok()));
}
