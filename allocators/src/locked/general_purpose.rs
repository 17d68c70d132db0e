//! The heaps that a lock can turn into a global allocator.

use core::ptr::NonNull;

use crate::buddy::BASE_ALIGN;
use crate::raw::padding;
use crate::{BestFit, Buddy, HoleList, RegionAllocator, SlabHeap};

/// A heap that takes any layout: [`HoleList`], [`BestFit`], [`Buddy`] or [`SlabHeap`].
///
/// The trait is sealed, because [`Locked`](super::Locked) trusts these heaps with memory safety and
/// anyone can implement the safe trait [`RegionAllocator`].
pub trait GeneralPurpose: Sealed {}

/// Implementers are correct, can be moved, and have no limit on layouts in their contract.
pub trait Sealed: RegionAllocator + Send {
    /// A heap over as much of any region as it can use.
    ///
    /// # Safety
    ///
    /// As for `from_region`, but the region need not be within the contract.
    unsafe fn within(start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: the caller's promise. A heap whose contract limits regions overrides this.
        unsafe { Self::from_region(start, size) }
    }
}

impl GeneralPurpose for HoleList {}
impl GeneralPurpose for BestFit {}
impl GeneralPurpose for Buddy {}
impl GeneralPurpose for SlabHeap {}

impl Sealed for HoleList {}
impl Sealed for BestFit {}
impl Sealed for SlabHeap {}

impl Sealed for Buddy {
    unsafe fn within(start: NonNull<u8>, size: usize) -> Option<Self> {
        let front = padding(start.addr().get(), BASE_ALIGN);
        let size = 1 << size.checked_sub(front)?.checked_ilog2()?;
        // SAFETY: that part of the caller's region is aligned, and a power of two long.
        unsafe { Self::from_region(start.add(front), size) }
    }
}
