//! The memory that the allocator is given. It holds garbage, and so does a guard on either side.

use std::ops::Range;
use std::sync::OnceLock;

use super::Block;
use super::settings::{ADDRESSABLE, FRESH_ZERO, SPAN};

pub const GUARD: usize = 4096;
pub const GARBAGE: u8 = 0xa5;
/// A larger region is written only at its ends.
const FILLED_WHOLE: usize = 32 << 20;
const FILLED_AT_ENDS: usize = 1 << 20;

/// If the heap is addressable, it and its guards are memory that is never given back.
#[derive(Clone, Copy)]
pub struct Region {
    pub(super) start: Block,
    pub(super) size: usize,
}

// #if HAS_REGIONS
/// Five spans of zeros, of which only the pages that are touched take memory.
fn reserve() -> usize {
    // #if HAS_VAST_SPAN
    // No allocator gives that much, but Linux does.
    if SPAN > LARGEST_ALLOCATED_SPAN {
        const READ_WRITE: i32 = 3;
        const PRIVATE_ANONYMOUS_UNRESERVED: i32 = 0x4022;
        // SAFETY: the mapping is new.
        let start = unsafe { mmap(0, 5 * SPAN, READ_WRITE, PRIVATE_ANONYMOUS_UNRESERVED, -1, 0) };
        assert_ne!(start, usize::MAX, "there is no room for the heap");
        return start;
    }
    // #endif
    vec![0u8; 5 * SPAN].leak().as_mut_ptr() as usize
}

// #if HAS_VAST_SPAN
const LARGEST_ALLOCATED_SPAN: usize = 1 << 28;

unsafe extern "C" {
    fn mmap(at: usize, size: usize, protection: i32, flags: i32, file: i32, offset: isize)
    -> usize;
}

// #endif
// #endif
impl Region {
    // #if HAS_REGIONS
    /// It lies at an odd multiple of `SPAN`, so that what is aligned is the same in every run.
    ///
    /// # Safety
    ///
    /// It fits in `SPAN`, and no earlier region is still in use.
    pub unsafe fn first(size: usize, offset: usize) -> Self {
        static MEMORY: OnceLock<usize> = OnceLock::new();
        let memory = if ADDRESSABLE { *MEMORY.get_or_init(reserve) } else { 0 };
        let base = (memory + SPAN).next_multiple_of(SPAN) | SPAN;
        // SAFETY: a whole span of that memory lies on either side of `base`.
        unsafe { Self::prepare(base + offset, size) }
    }

    /// # Safety
    ///
    /// The bytes and their guards are within a span of the first region's base, and are not in use.
    pub unsafe fn prepare(address: usize, size: usize) -> Self {
        let start = Block::new(address as *mut u8).unwrap();
        if ADDRESSABLE {
            let at_each_end = if size > FILLED_WHOLE { FILLED_AT_ENDS } else { size };
            // SAFETY: the caller says so.
            unsafe {
                start.sub(GUARD).write_bytes(GARBAGE, GUARD + at_each_end);
                start.add(size - at_each_end).write_bytes(GARBAGE, at_each_end + GUARD);
                if FRESH_ZERO {
                    start.write_bytes(0, at_each_end);
                    start.add(size - at_each_end).write_bytes(0, at_each_end);
                }
            }
        }
        Self { start, size }
    }

    // #endif
    pub fn addresses(&self) -> Range<usize> {
        let start = self.start.as_ptr() as usize;
        start..start + self.size
    }

    pub fn holds(&self, start: usize, size: usize) -> bool {
        size <= self.size && start.wrapping_sub(self.addresses().start) <= self.size - size
    }

    pub fn check_guards(&self) {
        if !ADDRESSABLE {
            return;
        }
        let start = self.start.as_ptr();
        for index in 0..GUARD {
            // SAFETY: both bytes are in the guards.
            let (below, above) = unsafe { (*start.sub(index + 1), *start.add(self.size + index)) };
            assert!(below == GARBAGE && above == GARBAGE, "the allocator wrote outside the heap");
        }
    }
}
