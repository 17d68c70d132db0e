//! Extreme requests are refused without overflow, and construction leaves a region alone.

use heapfuzz_allocators::*;

use crate::memory::{Memory, bytes, layout};

const SIZE: usize = 65536;

fn holds_at_the_limits<A: RegionAllocator>() {
    let memory = Memory::new(SIZE);
    let mut heap: A = memory.heap();
    assert!(memory.is_untouched(16..SIZE));
    // SAFETY: no contract limits the layout.
    let block = unsafe { heap.allocate(bytes(1)) }.unwrap();
    let before = heap.free_bytes();

    let (most, top) = (usize::MAX / 2, 1 << (usize::BITS - 2));
    let extremes = [
        (most, 1),
        (most - 15, 16),
        (most - 4095, 4096),
        (top + 8, 1),
        (top, top),
        (1, top),
        (0, 2 * top),
    ];
    for extreme in extremes.map(|(size, align)| layout(size, align)) {
        let highest = extreme.align().wrapping_neg();
        // SAFETY: no contract limits the layout, and the block stays live.
        unsafe {
            assert_eq!(heap.allocate(extreme), None);
            assert_eq!(heap.allocate_at(highest, extreme).ok().flatten(), None);
            assert_eq!(
                heap.reallocate(block, bytes(1), extreme.size().max(top)).ok().flatten(),
                None
            );
        }
        for at in [None, Some(0), Some(highest)] {
            assert!(!heap.promises_fit(memory.address(4096)..memory.address(SIZE), extreme, at));
        }
    }
    assert_eq!((heap.free_bytes(), heap.self_check()), (before, Ok(())));
}

#[test]
fn hole_list_holds_at_the_limits() {
    holds_at_the_limits::<HoleList>();
}

#[test]
fn best_fit_holds_at_the_limits() {
    holds_at_the_limits::<BestFit>();
}

#[test]
fn buddy_holds_at_the_limits() {
    holds_at_the_limits::<Buddy>();
}

#[test]
fn slab_holds_at_the_limits() {
    holds_at_the_limits::<Slab>();
}

#[test]
fn slab_heap_holds_at_the_limits() {
    holds_at_the_limits::<SlabHeap>();
}

#[cfg(feature = "alloc")]
#[test]
fn frames_hold_at_the_limits() {
    holds_at_the_limits::<Frames>();
}
