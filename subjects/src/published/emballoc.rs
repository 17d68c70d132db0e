//! `emballoc::Allocator`. It holds its heap inline, so the allocator itself is put in the region.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use heapfuzz::{Contract, Recovers, RegionAllocator, Subject, Unsupported};

/// What an `Allocator<N>` takes beyond `N`.
const LOCK: usize = 4;

pub(super) fn subject() -> Subject {
    Subject::of::<Emballoc>("emballoc").with_source(&[include_str!("emballoc.rs")])
}

struct Emballoc(NonNull<dyn GlobalAlloc>);

impl Emballoc {
    /// # Safety
    ///
    /// `start` is aligned to 4, and `N + LOCK` bytes there are valid and the heap's alone.
    unsafe fn place<const N: usize>(start: NonNull<u8>) -> Self {
        const { assert!(size_of::<emballoc::Allocator<N>>() == N + LOCK) };
        let allocator = start.cast::<emballoc::Allocator<N>>();
        // SAFETY: the caller vouches for the place.
        unsafe { allocator.write(emballoc::Allocator::new()) };
        Self(allocator)
    }

    fn allocator(&self) -> &dyn GlobalAlloc {
        // SAFETY: `place` wrote it, and the region outlives the heap.
        unsafe { self.0.as_ref() }
    }
}

impl RegionAllocator for Emballoc {
    fn contract() -> Contract {
        // `Allocator::new`: `N` is at least 8 and a multiple of 4. It is a constant, so each size
        // is a type of its own, and `new` builds it on the stack, which bounds it.
        // The crate's docs: a freed block merges only with the one to its right.
        Contract::new()
            .with_min_heap(1 << 4)
            .with_max_heap(1 << 18)
            .with_heap_power_of_two(true)
            .with_heap_align(align_of::<emballoc::Allocator<8>>())
            .with_recovers(Recovers::Steady)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        macro_rules! by_order {
            ($($order:literal)*) => {
                match size.ilog2() {
                    $($order => Self::place::<{ (1 << $order) - LOCK }>,)*
                    _ => return None,
                }
            };
        }
        let place = by_order!(4 5 6 7 8 9 10 11 12 13 14 15 16 17 18);
        // SAFETY: the region is aligned as the contract says, and holds an allocator of that order.
        Some(unsafe { place(start) })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the contract rules out a size of zero.
        NonNull::new(unsafe { self.allocator().alloc(layout) })
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.allocator().dealloc(block.as_ptr(), layout) }
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the contract rules out a size of zero.
        Ok(NonNull::new(unsafe { self.allocator().alloc_zeroed(layout) }))
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the block is live and has this layout; the new size is valid and not zero.
        Ok(NonNull::new(unsafe { self.allocator().realloc(block.as_ptr(), layout, new_size) }))
    }
}
