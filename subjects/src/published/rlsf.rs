//! `rlsf::Tlsf`.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Subject, Unsupported};

pub(super) fn subject() -> Subject {
    Subject::of::<Rlsf>("rlsf").with_source(&[include_str!("rlsf.rs")])
}

/// `append_free_block_ptr` joins pools only if the first level spans the address space: 5 + 59 bits.
type Tlsf = rlsf::Tlsf<'static, u64, u16, 59, 16>;

struct Rlsf {
    tlsf: Tlsf,
    /// The part of each region that rlsf has said it uses.
    pools: Vec<NonNull<[u8]>>,
    last_region_size: usize,
}

impl RegionAllocator for Rlsf {
    fn contract() -> Contract {
        // `allocate` is safe for any layout, and `insert_free_block_ptr` "never panics".
        Contract::new().with_zero_size(true)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut heap = Self { tlsf: Tlsf::new(), pools: Vec::new(), last_region_size: 0 };
        // SAFETY: the conditions are the same.
        (unsafe { heap.add_region(start, size) } == Ok(true)).then_some(heap)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.tlsf.allocate(layout)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this alignment.
        unsafe { self.tlsf.deallocate(block, layout.align()) }
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        let Ok(new) = Layout::from_size_align(new_size, layout.align()) else { return Ok(None) };
        // SAFETY: the block is live and has this alignment.
        Ok(unsafe { self.tlsf.reallocate(block, new) })
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        let Some(pool) = self.pools.last_mut() else { return Ok(false) };
        self.last_region_size += by;
        let (start, used) = (pool.cast::<u8>(), pool.len());
        // SAFETY: the rest of the region starts at the pool's end, is valid and is the heap's alone.
        let added = unsafe {
            let rest = NonNull::slice_from_raw_parts(start.add(used), self.last_region_size - used);
            self.tlsf.append_free_block_ptr(rest)
        };
        *pool = NonNull::slice_from_raw_parts(start, used + added);
        Ok(true)
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        let region = NonNull::slice_from_raw_parts(start, size);
        // SAFETY: the region is valid and the heap's alone.
        let Some(used) = (unsafe { self.tlsf.insert_free_block_ptr(region) }) else {
            return Ok(false);
        };
        self.pools.push(NonNull::slice_from_raw_parts(start, used.get()));
        self.last_region_size = size;
        Ok(true)
    }

    unsafe fn granted_size(&self, block: NonNull<u8>, _: Layout) -> Option<usize> {
        // SAFETY: the block is live.
        Some(unsafe { Tlsf::allocation_usable_size(block) })
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        for &pool in &self.pools {
            // SAFETY: the pool's length is the sum of what rlsf answered for it.
            for block in unsafe { self.tlsf.iter_blocks(pool) }.filter(|block| !block.is_occupied())
            {
                let start = block.as_ptr().addr().get();
                visit(start..start + block.size());
            }
        }
        Ok(())
    }
}
