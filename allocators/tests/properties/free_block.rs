//! `FreeBlock` and `BlockList` keep every byte owned exactly once.

use std::mem::ManuallyDrop;

use heapfuzz_allocators::hole_list::{BlockList, FreeBlock, FreeHeader};

use crate::memory::Memory;

fn block(memory: &Memory, start: usize, end: usize) -> FreeBlock {
    // SAFETY: each test names disjoint, aligned ranges of one allocation.
    unsafe { FreeBlock::from_raw(memory.at(start), None, end - start) }
}

/// Takes a chain apart, and returns its ranges as offsets.
fn dismantle(memory: &Memory, first: FreeBlock) -> Vec<(usize, usize)> {
    let (mut ranges, mut next) = (Vec::new(), Some(first));
    while let Some(block) = next {
        let (range, rest) = block.decompose();
        ranges.push((memory.offset_of(range.start), memory.offset_of(range.end)));
        next = rest;
    }
    ranges
}

#[test]
fn the_views_agree_and_only_the_header_is_written() {
    let memory = Memory::new(256);
    // SAFETY: the two ranges are disjoint and aligned.
    let mut first =
        unsafe { FreeBlock::from_raw(memory.at(0), Some(block(&memory, 128, 256)), 64) };
    assert_eq!(first.size(), 64);
    assert_eq!(first.as_range(), memory.at(0)..memory.at(64));
    assert_eq!(first.as_slice().as_ptr().addr(), memory.address(0));
    assert_eq!(first.as_slice().len(), 64);
    assert_eq!(first.header_view().next.as_ref().unwrap().size(), 128);
    // SAFETY: the bytes up to 96 have no other owner.
    unsafe { first.header_mut().size = 96 };
    assert_eq!(dismantle(&memory, first), [(0, 96), (128, 256)]);
    assert!(memory.is_untouched(size_of::<FreeHeader>()..128));
}

#[test]
fn insert_and_pop_next_keep_the_rest_of_the_chain() {
    let memory = Memory::new(256);
    let mut first = block(&memory, 0, 32);
    assert!(first.pop_next().is_none());
    first.insert(block(&memory, 128, 160));
    first.insert(block(&memory, 32, 64));
    assert_eq!(dismantle(&memory, first.pop_next().unwrap()), [(32, 64)]);
    assert_eq!(dismantle(&memory, first), [(0, 32), (128, 160)]);
}

#[test]
fn insert_merge_counts_its_merges() {
    let cases: [(_, _, &[_]); 4] = [
        ((48, 80), 0, &[(0, 32), (48, 80), (96, 128)]),
        ((32, 80), 1, &[(0, 80), (96, 128)]),
        ((48, 96), 1, &[(0, 32), (48, 128)]),
        ((32, 96), 2, &[(0, 128)]),
    ];
    for ((start, end), merges, chain) in cases {
        let memory = Memory::new(128);
        let mut first = block(&memory, 0, 32);
        first.insert(block(&memory, 96, 128));
        assert_eq!(first.insert_merge(block(&memory, start, end)), merges);
        assert_eq!(dismantle(&memory, first), chain);
    }
}

#[test]
fn try_merge_next_merges_only_what_touches() {
    let memory = Memory::new(128);
    let mut first = block(&memory, 0, 32);
    assert!(!first.try_merge_next());
    first.insert(block(&memory, 96, 128));
    first.insert(block(&memory, 32, 64));
    assert!(first.try_merge_next());
    assert!(!first.try_merge_next());
    assert_eq!(dismantle(&memory, first), [(0, 64), (96, 128)]);
}

#[test]
fn split_cuts_any_size_off_the_end() {
    let (memory, header) = (Memory::new(64), size_of::<FreeHeader>());
    let mut first = block(&memory, 0, 64);
    assert_eq!(first.split(3), memory.at(61)..memory.at(64));
    assert_eq!(first.split(61 - header), memory.at(header)..memory.at(61));
    assert_eq!(dismantle(&memory, first), [(0, header)]);
}

#[test]
#[should_panic(expected = "no room for its header")]
fn split_never_cuts_into_the_header() {
    let memory = Memory::new(64);
    let _ = ManuallyDrop::new(block(&memory, 0, 64)).split(65 - size_of::<FreeHeader>());
}

#[test]
#[should_panic(expected = "still links to another")]
fn insert_takes_only_a_lone_block() {
    let memory = Memory::new(256);
    let mut chain = block(&memory, 64, 96);
    chain.insert(block(&memory, 128, 160));
    ManuallyDrop::new(block(&memory, 0, 32)).insert(chain);
}

#[cfg(debug_assertions)]
#[test]
#[should_panic(expected = "lost its memory")]
fn dropping_a_block_is_caught() {
    drop(block(&Memory::new(64), 0, 64));
}

#[test]
fn a_block_can_go_to_another_thread() {
    let memory = Memory::new(64);
    let first = block(&memory, 0, 64);
    let first = std::thread::spawn(|| first).join().unwrap();
    assert_eq!(dismantle(&memory, first), [(0, 64)]);
}

#[test]
fn a_list_sorts_and_merges() {
    let (memory, mut list) = (Memory::new(512), BlockList::new());
    for (start, end) in [(256, 288), (64, 96), (400, 433), (32, 64), (288, 320), (96, 256)] {
        list.insert(block(&memory, start, end));
    }
    assert!(list.iter().map(FreeBlock::size).eq([288, 33]));
    assert_eq!(dismantle(&memory, list.pop_first().unwrap()), [(32, 320)]);
    assert_eq!(dismantle(&memory, list.pop_first().unwrap()), [(400, 433)]);
    assert!(list.is_empty());
}
