//! A locked heap keeps the rules of the `Allocator` trait.

use allocator_api2::alloc::Allocator;
use heapfuzz_allocators::*;

use crate::memory::{Memory, bytes, layout};

fn resizes_between_any_layouts<A: GeneralPurpose>() {
    let memory = Memory::new(65536);
    let heap = SpinLocked::new(memory.heap::<A>());
    let layouts = [0, 1, 100, 5000].map(|size| [1, 16, 256, 8192].map(|align| layout(size, align)));
    let layouts = layouts.as_flattened();
    for (&old, &new) in layouts.iter().flat_map(|old| layouts.iter().map(move |new| (old, new))) {
        // Without a block at the start, every other would have each alignment by luck.
        let _spoiler = allocator_api2::boxed::Box::new_in(0u8, &heap);
        let block = heap.allocate(old).unwrap().cast::<u8>();
        assert!(block.addr().get().is_multiple_of(old.align()));
        // SAFETY: each block is used while it is live, and within its size.
        unsafe {
            block.write_bytes(7, old.size());
            let resized = if new.size() < old.size() {
                heap.shrink(block, old, new)
            } else {
                heap.grow_zeroed(block, old, new)
            };
            let resized = resized.unwrap();
            assert!(resized.addr().get().is_multiple_of(new.align()));
            let expected = (0..new.size()).map(|index| if index < old.size() { 7 } else { 0 });
            assert!(resized.as_ref().iter().copied().eq(expected), "{old:?} to {new:?}");
            heap.deallocate(resized.cast(), new);
        }
    }
    assert_eq!((heap.free_bytes(), heap.self_check()), (65536, Ok(())));
}

#[test]
fn a_refused_growth_leaves_a_vector_intact() {
    let memory = Memory::new(4096);
    let heap = SpinLocked::new(memory.heap::<HoleList>());
    let mut numbers = allocator_api2::vec::Vec::new_in(&heap);
    (0..100u32).for_each(|number| numbers.push(number));
    assert!(numbers.try_reserve(4096).is_err());
    assert!(numbers.into_iter().eq(0..100));
    assert_eq!(heap.free_bytes(), 4096);
}

#[test]
fn an_empty_heap_refuses_until_it_has_a_region() {
    let (memory, heap) = (Memory::new(4096), SpinLocked::<BestFit>::empty());
    assert!(heap.allocate(bytes(1)).is_err() && heap.allocate(bytes(0)).is_ok());
    // SAFETY: the regions that are accepted are disjoint parts of `memory`.
    unsafe {
        assert!(!heap.add_region(memory.at(0), 8));
        assert!(heap.add_region(memory.at(0), 1024));
        assert!(heap.add_region(memory.at(2048), 2048));
    }
    assert!(heap.allocate(bytes(1500)).is_ok());
}

#[test]
fn a_buddy_takes_the_part_of_a_region_that_it_can_use() {
    let memory = Memory::new(20000);
    // SAFETY: the memory has no other use.
    let heap = unsafe { SpinLocked::<Buddy>::over(memory.at(1).as_ptr(), 19999) };
    assert!(memory.is_untouched(0..20000));
    assert_eq!(heap.allocate(bytes(8192)).unwrap().cast(), memory.at(4096));
    assert_eq!(heap.free_bytes(), 0);
}

#[test]
fn hole_list_resizes_between_any_layouts() {
    resizes_between_any_layouts::<HoleList>();
}

#[test]
fn best_fit_resizes_between_any_layouts() {
    resizes_between_any_layouts::<BestFit>();
}

#[test]
fn buddy_resizes_between_any_layouts() {
    resizes_between_any_layouts::<Buddy>();
}

#[test]
fn slab_heap_resizes_between_any_layouts() {
    resizes_between_any_layouts::<SlabHeap>();
}
