//! The slab packs its blocks tightly, and releases exactly the region that it owns.

use std::ptr::NonNull;

use heapfuzz_allocators::{AllocError, HoleList, InitError, Slab, SpinLocked};

use crate::memory::{Memory, layout};

fn over(
    memory: &Memory,
    offset: usize,
    block_size: usize,
    blocks: usize,
) -> Result<Slab, InitError> {
    let region = NonNull::slice_from_raw_parts(memory.at(offset), 1024 - offset);
    // SAFETY: the region lies in the memory, which has no other use.
    unsafe { Slab::new_raw(region, block_size, blocks) }
}

#[test]
fn blocks_of_any_size_are_packed_and_their_links_stay_inside_them() {
    for asked in 1..=100 {
        let (memory, size) = (Memory::new(1024), asked.max(size_of::<usize>()));
        let mut slab = over(&memory, 0, asked, 5).unwrap();
        assert_eq!((slab.block_size(), slab.block_align()), (size, 1 << size.trailing_zeros()));
        let blocks = [(); 5].map(|()| slab.allocate_block().unwrap());
        assert_eq!(blocks, [0, 1, 2, 3, 4].map(|index| memory.at(index * size)));
        // SAFETY: both blocks are live.
        unsafe {
            slab.deallocate(blocks[1]);
            slab.deallocate(blocks[3]);
        }
        assert!(
            [0..size, 2 * size..3 * size, 4 * size..1024]
                .into_iter()
                .all(|live| memory.is_untouched(live))
        );
        assert_eq!(
            [(); 3].map(|()| slab.allocate_block().ok()),
            [Some(blocks[3]), Some(blocks[1]), None]
        );
    }
}

#[test]
fn the_figures_follow_the_blocks() {
    let memory = Memory::new(1024);
    let mut slab = over(&memory, 16, 48, 2).unwrap();
    assert_eq!(Slab::region_layout(48, 2), Ok(layout(96, 16)));
    assert_eq!((slab.num_blocks(), slab.size(), slab.limit()), (2, 96, memory.address(112)));
    assert_eq!(
        [15, 16, 111, 112].map(|offset| slab.contains_ptr(memory.at(offset))),
        [false, true, true, false]
    );
    assert_eq!(slab.allocate(layout(49, 1)), Err(AllocError::InvalidArgument));
    assert_eq!(slab.allocate(layout(1, 32)), Err(AllocError::InvalidAlignment));
    for outstanding in 0..2 {
        assert_eq!((slab.outstanding(), slab.can_allocate()), (outstanding, true));
        slab.allocate(layout(48, 16)).unwrap();
    }
    assert_eq!((slab.outstanding(), slab.can_allocate()), (2, false));
    assert_eq!(slab.allocate_block(), Err(AllocError::OutOfMemory));
}

#[test]
fn a_bad_configuration_is_an_error() {
    let memory = Memory::new(1024);
    for (offset, block_size, blocks, error) in [
        (0, 0, 1, InitError::InvalidConfig),
        (0, 64, 0, InitError::InvalidConfig),
        (0, 64, usize::MAX, InitError::TooLarge),
        (0, usize::MAX, 1, InitError::TooLarge),
        (0, 64, 17, InitError::TooSmall),
        (32, 64, 1, InitError::Misaligned),
    ] {
        assert_eq!(over(&memory, offset, block_size, blocks).err(), Some(error));
    }
}

#[test]
fn an_owned_region_is_released_on_drop_and_a_refused_one_never() {
    let memory = Memory::new(1024);
    let backing = SpinLocked::new(memory.heap::<HoleList>());
    let slab = Slab::try_new_in(64, 10, &backing).unwrap();
    assert_eq!(Slab::try_new_in(64, 10, &backing).err(), Some(InitError::OutOfMemory));
    assert_eq!(backing.free_bytes(), 1024 - 640);
    drop(slab);
    assert_eq!((backing.free_bytes(), backing.self_check()), (1024, Ok(())));
}

#[cfg(feature = "alloc")]
#[test]
fn the_global_allocator_gives_an_aligned_region() {
    let mut slab = Slab::try_new(4096, 3).unwrap();
    assert!(slab.allocate_block().unwrap().addr().get().is_multiple_of(4096));
}
