//! `bumpalo::Bump` 3.2, whose free and realloc can be reached only through its `Vec`.

use std::alloc::Layout;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use bumpalo::Bump;
use bumpalo::collections::Vec;
use heapfuzz::{ChildAllocator, Contract, Parent, Subject, Unsupported};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::on_parent::<Arena>(name)
}

struct Arena(Bump);

impl ChildAllocator for Arena {
    fn contract() -> Contract {
        // The blocks are vectors of bytes.
        Contract::new().with_frees(false).with_panics_on_oom(true).with_max_align(1)
    }

    /// It draws on the global allocator.
    fn with_parent(_: Parent) -> Option<Self> {
        Some(Self(Bump::new()))
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Some(self.0.alloc_layout(layout))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live in this arena, with that capacity.
        drop(unsafe { Vec::from_raw_parts_in(block.as_ptr(), 0, layout.size(), &self.0) });
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        let kept = layout.size().min(new_size);
        // SAFETY: the block is live in this arena, with that capacity, and the harness filled it.
        let bytes = unsafe { Vec::from_raw_parts_in(block.as_ptr(), kept, layout.size(), &self.0) };
        // A panic for lack of memory must leave the block live.
        let mut bytes = ManuallyDrop::new(bytes);
        bytes.reserve_exact(new_size - kept);
        if new_size == kept {
            bytes.shrink_to_fit();
        }
        Ok(NonNull::new(bytes.as_mut_ptr()))
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        self.0.reset();
        Ok(())
    }
}
