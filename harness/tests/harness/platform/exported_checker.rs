//! The checker that exported Rust tests carry is compiled here with all its parts, so that rustfmt
//! and clippy see it. `.ci/exported-tests` runs it as it is exported.

#[allow(dead_code)]
#[path = "../../../src/finding/export/rust/checker/mod.rs"]
mod checker;
#[allow(dead_code)]
#[path = "../../../src/subject/heap.rs"]
mod heap_trait;

use std::ptr::NonNull;

use heapfuzz::RegionAllocator;

type Tested = heapfuzz_allocators::HoleList;

/// # Safety
///
/// As for `from_region`.
unsafe fn build(start: NonNull<u8>, size: usize) -> Option<Tested> {
    // SAFETY: the caller says so.
    unsafe { RegionAllocator::from_region(start, size) }
}

#[test]
#[should_panic(expected = "blocks 1 and 0 overlap")]
fn a_block_that_is_granted_twice_is_caught() {
    // SAFETY: the requests are within the contract, and the checker stops before it uses the second.
    unsafe {
        let mut checked = checker::Checked::new(4096, 0).unwrap();
        assert!(checked.alloc(0, 32, 8, |heap, layout| RegionAllocator::allocate(heap, layout)));
        checked.check_memory();
        let (first, _) = checked.block(0).unwrap();
        checked.alloc(1, 32, 8, |_, _| Some(first));
    }
}
