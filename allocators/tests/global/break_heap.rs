//! The pattern that exhausts a heap which forgets remainders too small for a node.

use std::alloc::{self, Layout};
use std::hint::black_box;
use std::ptr::{self, NonNull};

const STEP: usize = 8;
const SMALLEST: usize = 16;

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, STEP).unwrap()
}

fn allocate(size: usize) -> Option<NonNull<u8>> {
    assert!(size > 0);
    // SAFETY: the size is not zero. Without `black_box` the compiler may drop the call.
    NonNull::new(black_box(unsafe { alloc::alloc(layout(size)) }))
}

/// Allocates a block and frees it again, and says whether it was granted.
fn try_size(size: usize) -> bool {
    // SAFETY: just allocated, with this layout.
    let free = |block: NonNull<u8>| unsafe { alloc::dealloc(block.as_ptr(), layout(size)) };
    allocate(size).map(free).is_some()
}

/// The largest block that can be had, in whole steps.
pub fn largest_block() -> usize {
    (STEP.ilog2()..usize::BITS - 2)
        .rev()
        .fold(0, |size, bit| if try_size(size + (1 << bit)) { size + (1 << bit) } else { size })
}

/// Smallest blocks, chained through their first words because nothing else can be allocated.
struct Barrier {
    last: *mut u8,
}

impl Barrier {
    fn fill_heap() -> Self {
        let mut last = ptr::null_mut();
        while let Some(block) = allocate(SMALLEST) {
            // SAFETY: the block is ours, and is large and aligned enough for a pointer.
            unsafe { block.cast().write(last) };
            last = block.as_ptr();
        }
        Self { last }
    }
}

impl Drop for Barrier {
    fn drop(&mut self) {
        while let Some(block) = NonNull::new(self.last) {
            // SAFETY: `fill_heap` allocated the block and wrote the link.
            unsafe {
                self.last = block.cast().read();
                alloc::dealloc(block.as_ptr(), layout(SMALLEST));
            }
        }
    }
}

/// Fences in a hole just under the largest block, and asks for ever smaller blocks from it.
/// Returns how many were granted.
pub fn round() -> usize {
    let hole_size = largest_block() - 4 * SMALLEST;
    let hole = allocate(hole_size).expect("a larger block was just granted");
    let _barrier = Barrier::fill_heap();
    // SAFETY: allocated above, with this layout.
    unsafe { alloc::dealloc(hole.as_ptr(), layout(hole_size)) };
    let sizes = (SMALLEST..hole_size).step_by(STEP).rev();
    sizes.filter(|&size| try_size(size)).count()
}
