//! A heap of any type. The interpreter sees only this, so it is compiled once, outside users' crates.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz_allocators::{CCall, RegionAllocator, Unsupported};

type Block = NonNull<u8>;
type Answer = Result<Option<Block>, Unsupported>;
pub(crate) type Visit<'a> = &'a mut dyn FnMut(Range<usize>);

macro_rules! heap_methods {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {
        /// [`RegionAllocator`] without its constructor.
        pub(crate) trait Heap {$(
            /// # Safety
            ///
            /// As for the [`RegionAllocator`] method of this name.
            unsafe fn $name(&mut self, $($argument: $type),*) -> $output;
        )*
            /// # Safety
            ///
            /// As for [`RegionAllocator::share`].
            unsafe fn share(&self) -> Option<Box<dyn Heap>>;

            /// `free_bytes` and `overhead_bytes` in one call, as both follow every operation.
            fn counts(&mut self) -> Option<(usize, usize)> {
                // SAFETY: these methods have no conditions.
                unsafe { Some((self.free_bytes()?, self.overhead_bytes())) }
            }
        }

        impl<A: RegionAllocator + 'static> Heap for A {$(
            #[allow(unused_unsafe)]
            unsafe fn $name(&mut self, $($argument: $type),*) -> $output {
                // SAFETY: the caller meets the same conditions.
                unsafe { RegionAllocator::$name(self, $($argument),*) }
            }
        )*
            unsafe fn share(&self) -> Option<Box<dyn Heap>> {
                // SAFETY: the caller meets the same conditions.
                Some(Box::new(unsafe { RegionAllocator::share(self) }?))
            }
        }
    };
}

heap_methods! {
    fn allocate(layout: Layout) -> Option<Block>;
    fn deallocate(block: Block, layout: Layout) -> ();
    fn allocate_zeroed(layout: Layout) -> Answer;
    fn allocate_at(address: usize, layout: Layout) -> Answer;
    fn reallocate(block: Block, layout: Layout, new_size: usize) -> Answer;
    fn resize(block: Block, layout: Layout, new: Layout, zeroed: bool) -> Answer;
    fn reset() -> Result<(), Unsupported>;
    fn scope(opens: bool) -> Result<(), Unsupported>;
    fn call_c(call: CCall) -> Answer;
    fn extend(by: usize) -> Result<bool, Unsupported>;
    fn add_region(start: Block, size: usize) -> Result<bool, Unsupported>;
    fn granted_size(block: Block, layout: Layout) -> Option<usize>;
    fn footprint(block: Block, layout: Layout) -> Option<Range<usize>>;
    fn free_bytes() -> Option<usize>;
    fn used_bytes() -> Option<usize>;
    fn total_bytes() -> Option<usize>;
    fn min_free_bytes() -> Option<usize>;
    fn has_self_check() -> Option<bool>;
    fn overhead_bytes() -> usize;
    fn walk_free(visit: Visit<'_>) -> Result<(), Unsupported>;
    fn walk_overhead(visit: Visit<'_>) -> Result<(), Unsupported>;
    fn self_check() -> Result<(), &'static str>;
    fn promises_fit(gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool;
}
