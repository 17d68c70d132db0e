//! Every frame is free or owned exactly once. None of these addresses is mapped.

use heapfuzz_allocators::frames::RegionKind::{self, General, Reserved};
use heapfuzz_allocators::frames::{AllocatedFrames, Frame, FrameRange};
use heapfuzz_allocators::{AllocError, FrameAllocator, InitError};

type Small = FrameAllocator<[usize; 8], 3>;

const GARBAGE: [usize; 8] = [0xa5a5_a5a5; 8];

fn frame(number: usize) -> Frame {
    Frame::containing(number * Frame::SIZE)
}

fn range(first: usize, last: usize) -> FrameRange {
    FrameRange::new(frame(first), frame(last))
}

fn allocator(regions: &[(usize, usize, RegionKind)]) -> Small {
    let frames = Small::new();
    for &(first, last, kind) in regions {
        frames.add_region(range(first, last), kind, GARBAGE).unwrap();
    }
    frames
}

fn at(frames: &Small, first: usize, count: usize) -> Option<AllocatedFrames<'_>> {
    frames.allocate_at(first * Frame::SIZE, count).ok()
}

#[test]
fn a_frame_allocated_by_address_is_not_handed_out_again() {
    let frames = allocator(&[(0, 7, General)]);
    let _middle = at(&frames, 3, 2).unwrap();
    let rest: Vec<_> = std::iter::from_fn(|| frames.allocate(1).ok()).collect();
    assert!(rest.iter().map(|one| one.start().number()).eq([0, 1, 2, 5, 6, 7]));
}

#[test]
fn the_middle_of_a_request_is_checked_too() {
    let frames = allocator(&[(0, 199, General), (201, 210, General)]);
    let _middle = at(&frames, 100, 1).unwrap();
    assert!(at(&frames, 0, 200).is_none(), "frame 100 is owned");
    assert!(at(&frames, 195, 10).is_none(), "frame 200 does not exist");
    assert!(frames.allocate(101).is_err());
    assert_eq!(frames.free_frames(), 209);
}

#[test]
fn drops_lose_nothing_when_the_metadata_is_full() {
    let frames = allocator(&[(0, 255, General), (300, 300, Reserved), (400, 400, Reserved)]);
    assert_eq!(frames.add_region(range(500, 500), General, GARBAGE), Err(InitError::OutOfMemory));
    let mut owned: Vec<_> = std::iter::from_fn(|| frames.allocate(1).ok()).collect();
    owned.retain(|one| one.start().number() % 2 == 0);
    assert_eq!(frames.free_frames(), 130);
    drop(owned);
    assert_eq!(*frames.allocate(256).unwrap(), range(0, 255));
}

#[test]
fn frames_freed_singly_can_be_had_together() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let frames = allocator(&[(10, 12, General)]);
        drop(order.map(|index| at(&frames, 10 + index, 1).unwrap()));
        assert_eq!(*frames.allocate(3).unwrap(), range(10, 12));
    }
}

#[test]
fn frames_keep_their_kind_through_a_merge() {
    let frames = allocator(&[(4, 7, Reserved), (0, 3, General)]);
    let mut reserved = at(&frames, 4, 4).unwrap();
    reserved.merge(frames.allocate(4).unwrap()).unwrap();
    assert_eq!(*reserved, range(0, 7));
    drop(reserved);
    let general = frames.allocate(4).unwrap();
    assert_eq!(*general, range(0, 3));
    assert!(frames.allocate(1).is_err());
    assert!(at(&frames, 4, 4).is_some());
}

#[test]
fn an_allocation_spans_regions_that_touch() {
    let frames = allocator(&[(0, 3, General), (4, 7, General), (8, 9, Reserved)]);
    assert_eq!(*frames.allocate(8).unwrap(), range(0, 7));
    assert!(frames.allocate(9).is_err());
    assert_eq!(*at(&frames, 0, 10).unwrap(), range(0, 9));
}

#[test]
fn merge_takes_only_a_neighbour_from_the_same_allocator() {
    let (frames, other) = (allocator(&[(0, 9, General)]), allocator(&[(0, 9, General)]));
    let mut ours = at(&frames, 1, 2).unwrap();
    for stranger in
        [at(&frames, 4, 1).unwrap(), at(&other, 3, 1).unwrap(), AllocatedFrames::empty()]
    {
        let before = *stranger;
        assert_eq!(*ours.merge(stranger).unwrap_err(), before);
    }
    ours.merge(at(&frames, 3, 1).unwrap()).unwrap();
    assert_eq!((*ours, frames.free_frames()), (range(1, 3), 7));
}

#[test]
fn split_works_like_split_at() {
    let (frames, none) = (allocator(&[(0, 9, General)]), FrameRange::empty());
    for (first, cut, expected) in [
        (0, 0, Ok((none, range(0, 2)))),
        (4, 5, Ok((range(4, 4), range(5, 6)))),
        (4, 7, Ok((range(4, 6), none))),
        (4, 3, Err(range(4, 6))),
        (4, 8, Err(range(4, 6))),
    ] {
        let halves = at(&frames, first, 3).unwrap().split(frame(cut));
        assert_eq!(frames.free_frames(), 7);
        assert_eq!(halves.map(|(low, high)| (*low, *high)).map_err(|whole| *whole), expected);
        assert_eq!(frames.free_frames(), 10);
    }
    assert!(AllocatedFrames::empty().split(frame(1)).is_err());
}

#[test]
fn a_handle_can_be_dropped_in_another_thread() {
    let frames = allocator(&[(5, 5, General)]);
    let one = frames.allocate(1).unwrap();
    assert_eq!(*one.as_allocated_frame(), frame(5));
    std::thread::scope(|scope| scope.spawn(|| drop(one)).join().unwrap());
    assert_eq!(frames.free_frames(), 1);
}

#[test]
#[should_panic(expected = "exactly one frame")]
fn two_frames_are_not_one() {
    let _ = allocator(&[(0, 1, General)]).allocate(2).unwrap().as_allocated_frame();
}

#[test]
fn a_range_ends_before_its_size() {
    let frames = range(2, 3);
    assert_eq!(
        (frames.start_address(), frames.size_in_frames(), frames.size_in_bytes()),
        (8192, 2, 8192)
    );
    assert_eq!(
        [0, 8191, 8192, usize::MAX].map(|offset| frames.address_at_offset(offset)),
        [Some(8192), Some(16383), None, None]
    );
    assert_eq!(
        [8191, 8192, 16383, 16384].map(|address| frames.offset_of_address(address)),
        [None, Some(0), Some(8191), None]
    );
    assert_eq!(
        [0, 2, 7].map(|number| frames.to_extended(frame(number))),
        [range(0, 3), frames, range(2, 7)]
    );
}

#[test]
fn an_empty_range_holds_nothing() {
    let none = range(9, 3);
    assert_eq!(none, *AllocatedFrames::empty());
    assert!(none.is_empty() && !none.contains(none.start()) && !none.contains_address(0));
    assert_eq!((none.size_in_bytes(), none.address_at_offset(0)), (0, None));
    assert_eq!(none.to_extended(frame(7)), range(7, 7));
}

#[test]
fn the_last_frame_of_the_address_space_is_usable() {
    let last = usize::MAX / Frame::SIZE;
    let frames = allocator(&[(last - 1, last, General)]);
    assert!(at(&frames, last, 2).is_none() && at(&frames, last, usize::MAX).is_none());
    assert_eq!(frames.allocate(2).unwrap().address_at_offset(8191), Some(usize::MAX));
    assert_eq!(range(0, last).size_in_bytes(), usize::MAX);
}

#[test]
fn bad_regions_and_requests_are_errors() {
    let frames = allocator(&[(10, 19, General)]);
    for (region, error) in [
        (FrameRange::empty(), InitError::TooSmall),
        (range(0, 10), InitError::Overlap),
        (range(19, 20), InitError::Overlap),
        (range(0, 30), InitError::Overlap),
        (range(20, 20 + 8 * usize::BITS as usize), InitError::OutOfMemory),
    ] {
        assert_eq!(frames.add_region(region, General, GARBAGE), Err(error));
    }
    assert_eq!(frames.allocate(0).err(), Some(AllocError::InvalidArgument));
    assert_eq!(frames.allocate(usize::MAX).err(), Some(AllocError::OutOfMemory));
    assert_eq!(
        frames.allocate_at(10 * Frame::SIZE + 1, 1).err(),
        Some(AllocError::InvalidAlignment)
    );
    assert_eq!(frames.free_frames(), 10);
}
