//! The bytes that live blocks hold.

use super::Block;
use super::settings::{ADDRESSABLE, LARGEST_FILLED};

const AT_EACH_END: usize = 512;

pub fn byte(number: usize, index: usize) -> u8 {
    ((number * 37 + index) % 127) as u8 + 1
}

/// The indexes that are used in a block of `size` bytes: of a large one, only the ends.
pub fn indexes(size: usize) -> impl Iterator<Item = usize> {
    if !ADDRESSABLE {
        (0..0).chain(0..0)
    } else if size > LARGEST_FILLED {
        (0..AT_EACH_END).chain(size - AT_EACH_END..size)
    } else {
        (0..size).chain(0..0)
    }
}

/// # Safety
///
/// The bytes at `indexes` can be read.
pub unsafe fn check(number: usize, block: Block, indexes: impl Iterator<Item = usize>) {
    for index in indexes {
        // SAFETY: the caller says so.
        let found = unsafe { *block.as_ptr().add(index) };
        assert!(found == byte(number, index), "the content of block {number} has changed");
    }
}

/// # Safety
///
/// These `bytes` of the block can be read.
pub unsafe fn check_zeroed(block: Block, bytes: std::ops::Range<usize>) {
    for index in indexes(bytes.len()) {
        // SAFETY: it is one of `bytes`.
        let found = unsafe { *block.as_ptr().add(bytes.start + index) };
        assert!(found == 0, "the block is not zeroed");
    }
}
