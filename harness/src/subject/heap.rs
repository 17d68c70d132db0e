//! A heap of any type. The runner sees only this, so it is compiled once, outside users' crates.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use crate::{RegionAllocator, Unsupported};

pub(crate) type Block = NonNull<u8>;
pub(crate) type Answer = Result<Option<Block>, Unsupported>;
pub(crate) type Visit<'a> = &'a mut dyn FnMut(Range<usize>);

/// Declares each method with its default, and forwards it for a [`RegionAllocator`].
macro_rules! heap_methods {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty
        $(= $default:expr)?;)*) => {
        /// [`RegionAllocator`] without its constructor.
        #[allow(unused_variables)]
        pub(crate) trait Heap {$(
            heap_methods!(@declare $name($($argument: $type),*) -> $output $(= $default)?);
        )*
            /// `free_bytes` and `overhead_bytes` in one call, as both follow every operation.
            fn counts(&mut self) -> Option<(usize, usize)> {
                // SAFETY: these methods have no conditions.
                unsafe { Some((self.free_bytes()?, self.overhead_bytes())) }
            }
        }

        impl<A: RegionAllocator> Heap for A {$(
            #[allow(unused_unsafe)]
            unsafe fn $name(&mut self, $($argument: $type),*) -> $output {
                // SAFETY: the caller meets the same conditions.
                unsafe { RegionAllocator::$name(self, $($argument),*) }
            }
        )*}
    };
    (@declare $name:ident($($argument:ident: $type:ty),*) -> $output:ty) => {
        /// # Safety
        ///
        /// As for the [`RegionAllocator`] method of this name.
        unsafe fn $name(&mut self, $($argument: $type),*) -> $output;
    };
    (@declare $name:ident($($argument:ident: $type:ty),*) -> $output:ty = $default:expr) => {
        /// # Safety
        ///
        /// As for the [`RegionAllocator`] method of this name.
        unsafe fn $name(&mut self, $($argument: $type),*) -> $output {
            $default
        }
    };
}

heap_methods! {
    fn allocate(layout: Layout) -> Option<Block>;
    fn deallocate(block: Block, layout: Layout) -> ();
    fn allocate_zeroed(layout: Layout) -> Answer = Err(Unsupported);
    fn allocate_at(address: usize, layout: Layout) -> Answer = Err(Unsupported);
    fn reallocate(block: Block, layout: Layout, new_size: usize) -> Answer = Err(Unsupported);
    fn extend(by: usize) -> Result<bool, Unsupported> = Err(Unsupported);
    fn add_region(start: Block, size: usize) -> Result<bool, Unsupported> = Err(Unsupported);
    fn granted_size(block: Block, layout: Layout) -> Option<usize> = None;
    fn footprint(block: Block, layout: Layout) -> Option<Range<usize>> = None;
    fn free_bytes() -> Option<usize> = None;
    fn overhead_bytes() -> usize = 0;
    fn walk_free(visit: Visit<'_>) -> Result<(), Unsupported> = Err(Unsupported);
    fn walk_overhead(visit: Visit<'_>) -> Result<(), Unsupported> = Err(Unsupported);
    fn self_check() -> Result<(), &'static str> = Ok(());
    fn promises_fit(gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool = false;
}
