//! An allocator that hands out offsets or handles, and no pointers.

use std::alloc::Layout;
use std::collections::BTreeMap;
use std::ptr::NonNull;

use heapfuzz_allocators::{Contract, RegionAllocator};

/// An allocator of offsets into a space that it never touches, such as a GPU's memory or a file.
///
/// Test it with `Subject::of::<Offsets<Mine>>(name)`.
pub trait OffsetAllocator: Sized {
    /// What an allocation gives, and a free takes back.
    type Handle;

    /// What it may be asked. The space is never touched, whatever this says.
    fn contract() -> Contract {
        Contract::new()
    }

    /// Builds an allocator of the offsets below `size`. `None` declines that size.
    fn with_size(size: usize) -> Option<Self>;

    /// Gives a block's handle and its offset, or refuses.
    fn allocate(&mut self, layout: Layout) -> Option<(Self::Handle, usize)>;

    /// Frees a block.
    fn free(&mut self, handle: Self::Handle);

    /// Its own count of free bytes, if it has one.
    fn free_bytes(&self) -> Option<usize> {
        None
    }
}

/// Makes a [`RegionAllocator`] of an [`OffsetAllocator`].
pub struct Offsets<A: OffsetAllocator> {
    allocator: A,
    start: NonNull<u8>,
    /// By address and size. Blocks of no size can share both.
    handles: BTreeMap<(NonNull<u8>, usize), Vec<A::Handle>>,
}

impl<A: OffsetAllocator> RegionAllocator for Offsets<A> {
    fn contract() -> Contract {
        // An aligned offset is then an aligned address.
        let contract = A::contract().with_addressable(false);
        let align = contract.max_align.min(1 << if usize::BITS < 64 { 24 } else { 30 });
        contract.with_max_align(align).with_heap_align(align)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        Some(Self { allocator: A::with_size(size)?, start, handles: BTreeMap::new() })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let (handle, offset) = self.allocator.allocate(layout)?;
        let block = self.start.map_addr(|start| start.saturating_add(offset));
        self.handles.entry((block, layout.size())).or_default().push(handle);
        Some(block)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let mut handles = self.handles.remove(&(block, layout.size())).unwrap_or_default();
        self.allocator.free(handles.pop().expect("the block is live"));
        if !handles.is_empty() {
            self.handles.insert((block, layout.size()), handles);
        }
    }

    fn free_bytes(&self) -> Option<usize> {
        self.allocator.free_bytes()
    }
}
