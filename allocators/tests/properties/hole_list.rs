//! The hole list loses no byte and refuses nothing that fits.

use std::ptr::NonNull;

use heapfuzz_allocators::{AllocError, HoleList, InitError, RegionAllocator};

use crate::memory::{Memory, bytes, layout};

const GRANULE: usize = 2 * size_of::<usize>();

fn over(memory: &Memory, offset: usize, size: usize) -> Result<HoleList, InitError> {
    // SAFETY: the memory outlives the heap, and has no other use.
    unsafe { HoleList::new(memory.at(offset), size) }
}

fn free(heap: &mut HoleList, block: NonNull<u8>, size: usize) {
    // SAFETY: each test frees a live block once, with its size.
    unsafe { heap.deallocate(block, bytes(size)) }
}

#[test]
fn no_remainder_is_lost() {
    let memory = Memory::new(128);
    let mut heap: HoleList = memory.heap();
    for size in 0..=128 {
        let block = heap.allocate(bytes(size)).unwrap();
        assert_eq!(heap.used(), size.max(1).next_multiple_of(GRANULE));
        free(&mut heap, block, size);
        assert_eq!(memory.free_map(&heap), [(0, 128)]);
    }
}

#[test]
fn a_tiny_region_is_used_whole_or_refused_and_never_overrun() {
    for (offset, size) in (0..32usize).flat_map(|offset| (0..64).map(move |size| (offset, size))) {
        let memory = Memory::new(128);
        let first = offset.next_multiple_of(GRANULE);
        let usable = (offset + size).saturating_sub(first) / GRANULE * GRANULE;
        let expected = if usable > 0 { Ok(usable) } else { Err(InitError::TooSmall) };
        assert_eq!(over(&memory, offset, size).map(|heap| heap.free()), expected);
        assert!(memory.is_untouched(0..first) && memory.is_untouched(first + usable..128));
    }
}

#[test]
fn slivers_at_the_end_add_up_as_the_heap_is_extended() {
    let memory = Memory::new(256);
    let mut heap = over(&memory, 0, 67).unwrap();
    heap.allocate(bytes(64)).unwrap();
    for end in 68..=128 {
        // SAFETY: the byte is part of `memory`.
        unsafe { heap.extend(1) }.unwrap();
        assert_eq!(heap.size(), end / GRANULE * GRANULE);
        assert!(memory.is_untouched(end..256));
    }
    assert_eq!(memory.free_map(&heap), [(64, 128)]);
}

#[test]
fn an_exact_fit_is_handed_out_once() {
    let memory = Memory::new(64);
    let mut heap: HoleList = memory.heap();
    assert_eq!(heap.allocate(bytes(64)), Ok(memory.at(0)));
    assert_eq!(heap.allocate(bytes(1)), Err(AllocError::OutOfMemory));
}

#[test]
fn a_block_before_the_first_hole_becomes_the_head() {
    let memory = Memory::new(128);
    let mut heap: HoleList = memory.heap();
    let block = heap.allocate(bytes(32)).unwrap();
    free(&mut heap, block, 32);
    assert_eq!(heap.allocate(bytes(128)), Ok(memory.at(0)));
}

#[test]
fn front_padding_for_a_large_alignment_stays_free() {
    let memory = Memory::new(8192);
    let mut heap: HoleList = memory.heap();
    heap.allocate(bytes(16)).unwrap();
    assert_eq!(heap.allocate(layout(16, 4096)), Ok(memory.at(4096)));
    assert_eq!(memory.free_map(&heap), [(16, 4096), (4112, 8192)]);
}

#[test]
fn eight_bytes_of_front_padding_rule_out_no_hole() {
    let memory = Memory::new(256);
    let mut heap: HoleList = memory.heap();
    heap.allocate(layout(24, 8)).unwrap();
    assert_eq!(heap.allocate(layout(224, 16)), Ok(memory.at(32)));
}

#[test]
fn reallocation_stays_in_place_until_it_meets_a_block() {
    let memory = Memory::new(256);
    let mut heap: HoleList = memory.heap();
    let block = heap.allocate(bytes(64)).unwrap();
    heap.allocate(bytes(16)).unwrap();
    // SAFETY: the block is live each time, with the size that it was last given.
    unsafe {
        assert_eq!(heap.reallocate(block, bytes(64), 16), Ok(block));
        assert_eq!(heap.reallocate(block, bytes(16), 64), Ok(block));
        assert_eq!(heap.reallocate(block, bytes(64), 200), Err(AllocError::OutOfMemory));
        assert_eq!(heap.reallocate(block, bytes(64), usize::MAX), Err(AllocError::InvalidArgument));
        assert_eq!(heap.reallocate(block, bytes(64), 80), Ok(memory.at(80)));
    }
    assert_eq!(memory.free_map(&heap), [(0, 64), (160, 256)]);
}

#[test]
fn no_hole_spans_two_regions_that_touch() {
    let memory = Memory::new(768);
    let mut heap = over(&memory, 256, 256).unwrap();
    // SAFETY: the three regions are disjoint.
    unsafe {
        heap.add_region(memory.at(512), 256).unwrap();
        heap.add_region(memory.at(0), 256).unwrap();
    }
    let record = 2 * GRANULE;
    assert_eq!(memory.free_map(&heap), [(record, 256 - GRANULE), (256, 512), (512 + record, 768)]);
    let mut overhead = 0;
    heap.walk_overhead(&mut |range| overhead += range.len()).unwrap();
    assert_eq!(heap.size() + overhead, 768);
}

#[test]
fn bad_growth_is_an_error_and_writes_nothing() {
    let (memory, mut heap) = (Memory::new(512), HoleList::empty());
    // SAFETY: the regions that are accepted are disjoint parts of `memory`.
    unsafe {
        assert_eq!(heap.extend(64), Err(InitError::InvalidConfig));
        assert_eq!(heap.add_region(memory.at(0), usize::MAX), Err(InitError::TooLarge));
        heap.add_region(memory.at(256), 128).unwrap();
        heap.add_region(memory.at(0), 128).unwrap();
        assert_eq!(heap.add_region(memory.at(128), 129), Err(InitError::Overlap));
        assert_eq!(heap.add_region(memory.at(128), 2 * GRANULE), Err(InitError::TooSmall));
        assert_eq!(heap.extend(129), Err(InitError::Overlap));
        assert_eq!(heap.extend(usize::MAX), Err(InitError::TooLarge));
    }
    assert!(memory.is_untouched(128..256));
    assert_eq!(memory.free_map(&heap), [(2 * GRANULE, 128), (256, 384)]);
}
