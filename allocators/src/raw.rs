//! Address arithmetic and raw writes that several allocators need.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use crate::{AllocError, InitError};

/// The bytes from `address` up to the next multiple of `align`, a power of two.
#[inline]
pub(crate) const fn padding(address: usize, align: usize) -> usize {
    address.wrapping_neg() & (align - 1)
}

/// The address after a region, if pointer arithmetic is possible across all of it.
pub(crate) fn region_end(start: NonNull<u8>, size: usize) -> Result<usize, InitError> {
    let end = start.addr().get().checked_add(size);
    end.filter(|_| isize::try_from(size).is_ok()).ok_or(InitError::TooLarge)
}

/// The addresses of the `size` bytes at `start`.
#[inline]
pub(crate) fn addresses(start: NonNull<u8>, size: usize) -> Range<usize> {
    start.addr().get()..start.addr().get() + size
}

/// `layout` with another size.
pub(crate) fn resized(layout: Layout, size: usize) -> Result<Layout, AllocError> {
    Layout::from_size_align(size, layout.align()).map_err(|_| AllocError::InvalidArgument)
}

/// Clears the first `size` bytes of a block, if one was granted.
///
/// # Safety
///
/// The block is valid for writes of `size` bytes.
pub(crate) unsafe fn zeroed(block: Option<NonNull<u8>>, size: usize) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    block.inspect(|block| unsafe { block.write_bytes(0, size) })
}
