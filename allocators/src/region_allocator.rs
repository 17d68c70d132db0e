//! The trait that every allocator under test implements.

use core::alloc::Layout;
use core::fmt;
use core::ops::Range;
use core::ptr::NonNull;

use crate::Contract;

/// The answer of an optional [`RegionAllocator`] method that the allocator does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unsupported;

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the allocator does not support this operation")
    }
}

impl core::error::Error for Unsupported {}

/// An allocator that manages the regions of memory it is given.
///
/// Three methods are required. Each further one that you implement switches on more operations or
/// more checks; there is no flag to set. An optional method either always works or always answers
/// [`Unsupported`] (or `None`, for a figure). Every `Range<usize>` here holds addresses.
///
/// The harness does not move the value after [`from_region`](Self::from_region) has returned, and
/// never holds two at once in one thread. Box an allocator that must not move even before that.
#[allow(unused_variables)]
pub trait RegionAllocator: Sized {
    /// What the allocator may be asked, and what it promises.
    fn contract() -> Contract {
        Contract::new()
    }

    /// Builds a heap over `size` bytes at `start`. `None` declines the region, which is no fault.
    ///
    /// # Safety
    ///
    /// - The region is within the [`contract`](Self::contract).
    /// - It belongs to the heap alone, for as long as the heap or any of its blocks is in use.
    /// - It is valid for reads and writes, if the contract says `addressable`.
    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self>;

    /// Allocates a block, or refuses.
    ///
    /// # Safety
    ///
    /// `layout` is within the [`contract`](Self::contract).
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>>;

    /// Frees a block.
    ///
    /// # Safety
    ///
    /// `block` is live in this heap, and `layout` is what it was last requested with.
    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout);

    /// Allocates a block whose `layout.size()` bytes are zero, or refuses with `Ok(None)`.
    ///
    /// # Safety
    ///
    /// As for [`allocate`](Self::allocate).
    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        Err(Unsupported)
    }

    /// Allocates a block at exactly `address`, or refuses with `Ok(None)`. The address is a
    /// multiple of the alignment, but may be in use or outside the heap.
    ///
    /// # Safety
    ///
    /// As for [`allocate`](Self::allocate).
    unsafe fn allocate_at(
        &mut self,
        address: usize,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        Err(Unsupported)
    }

    /// Resizes a block and keeps its alignment and content. After a refusal, `Ok(None)`, the block
    /// is live and unchanged.
    ///
    /// # Safety
    ///
    /// - As for [`deallocate`](Self::deallocate).
    /// - `new_size` is not zero, and with `layout.align()` makes a `Layout` within the contract.
    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        Err(Unsupported)
    }

    /// Gives a block another size and alignment, and keeps its content, as `Allocator::grow` and
    /// `shrink` do. With `zeroed` the bytes that it gains are zero. After a refusal, `Ok(None)`, the
    /// block is live and unchanged.
    ///
    /// # Safety
    ///
    /// - As for [`deallocate`](Self::deallocate).
    /// - `new` is within the [`contract`](Self::contract).
    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        Err(Unsupported)
    }

    /// Frees every block at once, as an arena does.
    ///
    /// # Safety
    ///
    /// No block is used afterwards, unless the answer is [`Unsupported`].
    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// The harness never calls this. Tests that an earlier release exported do, and users keep them.
    ///
    /// # Safety
    ///
    /// To close a scope, there is one, and none of its blocks is used afterwards.
    #[doc(hidden)]
    unsafe fn scope(&mut self, opens: bool) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// Grows the region added last by the `by` bytes after its end. `Ok(false)` declines them all;
    /// after `Ok(true)` they belong to the heap, though it may leave some unused.
    ///
    /// # Safety
    ///
    /// - The new bytes meet the conditions of [`from_region`](Self::from_region).
    /// - The pointer that the region was given with is valid for them too.
    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        Err(Unsupported)
    }

    /// Adds a region, above or below the others. `Ok(false)` declines it. Unless the contract rules
    /// that out, it may touch another region, and a block may then lie in both.
    ///
    /// # Safety
    ///
    /// As for [`from_region`](Self::from_region).
    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        Err(Unsupported)
    }

    /// How many bytes of a live block its owner may use, if that can be more than was requested.
    ///
    /// # Safety
    ///
    /// As for [`deallocate`](Self::deallocate).
    unsafe fn granted_size(&self, block: NonNull<u8>, layout: Layout) -> Option<usize> {
        None
    }

    /// All the bytes that a live block takes from the heap: header, content and rounding. They are
    /// the block's alone and stay the same until it is freed or resized.
    ///
    /// This makes the accounts exact: [`free_bytes`](Self::free_bytes) must then move by the
    /// footprint at every operation, and the walks and footprints must cover the regions.
    ///
    /// # Safety
    ///
    /// As for [`deallocate`](Self::deallocate).
    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        None
    }

    /// The allocator's own count of free bytes. It is read after every operation. With
    /// footprints and a walk, it must be the sum of the walk.
    fn free_bytes(&self) -> Option<usize> {
        None
    }

    /// The allocator's own count of bytes in use. It is never below the sum of the live requests.
    fn used_bytes(&self) -> Option<usize> {
        None
    }

    /// The allocator's own count of all the bytes that it manages, used or free.
    fn total_bytes(&self) -> Option<usize> {
        None
    }

    /// The low-water mark: the least that [`free_bytes`](Self::free_bytes) has ever been.
    fn min_free_bytes(&self) -> Option<usize> {
        None
    }

    /// Bookkeeping that comes and goes inside the heap and is in no footprint, such as the headers
    /// of slabs. Only its changes matter: they explain changes of [`free_bytes`](Self::free_bytes).
    fn overhead_bytes(&self) -> usize {
        0
    }

    /// Visits every free range once, in any order.
    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// Visits every range of the regions that is neither free nor in a footprint, in any order.
    /// Without this walk, whatever a region did not show as free when it was new is its overhead.
    fn walk_overhead(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        Err(Unsupported)
    }

    /// Checks the allocator's own invariants, and names the first that is broken.
    fn self_check(&self) -> Result<(), &'static str> {
        Ok(())
    }

    /// Whether the allocator promises to serve `layout` from `gap`, a longest run of bytes that are
    /// in no footprint and no overhead; with `at`, whether it promises to serve it at that address.
    ///
    /// Refusing an allocation or reallocation that some gap promises is a `false-oom`, and the
    /// contract's `placement` chooses among those gaps. `false` is always safe. It takes
    /// [`footprint`](Self::footprint) to know the gaps, and should be arithmetic on the arguments,
    /// not a look at the free list.
    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        false
    }

    /// Whether the allocator promises to take `region` when it has `earlier` regions already, be it
    /// at once or by extending a smaller one. Declining it is then a `false-oom`, unless it touches
    /// another. `false` is always safe.
    fn promises_region(region: Range<usize>, earlier: usize) -> bool {
        false
    }
}
