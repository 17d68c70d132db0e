//! `bump_scope::Bump`, with checkpoints as scopes.

use std::alloc::Layout;
use std::ptr::NonNull;

use bump_scope::alloc::Allocator;
use bump_scope::alloc::compat::AllocatorApi2V04Compat as Compat;
use bump_scope::{Bump, Checkpoint};
use heapfuzz::{ChildAllocator, Contract, Parent, Subject, Unsupported};

pub(crate) fn subject(name: &str) -> Subject {
    Subject::on_parent::<Arena>(name)
}

struct Arena {
    bump: Bump<Compat<Parent>>,
    scopes: Vec<Checkpoint>,
}

impl ChildAllocator for Arena {
    fn contract() -> Contract {
        Contract::new().with_frees(false).with_zero_size(true)
    }

    fn with_parent(parent: Parent) -> Option<Self> {
        Some(Self { bump: Bump::try_new_in(Compat(parent)).ok()?, scopes: Vec::new() })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.bump.allocate(layout).ok().map(NonNull::cast)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is live and has this layout.
        unsafe { self.bump.deallocate(block, layout) }
    }

    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        let resize = match new.size() >= layout.size() {
            true if zeroed => Allocator::grow_zeroed,
            true => Allocator::grow,
            false => Allocator::shrink,
        };
        // SAFETY: the block is live and has this layout, and `resize` goes the right way.
        Ok(unsafe { resize(&self.bump, block, layout, new) }.ok().map(NonNull::cast))
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        self.bump.reset();
        Ok(())
    }

    fn enter_scope(&mut self) -> Result<(), Unsupported> {
        self.scopes.push(self.bump.checkpoint());
        Ok(())
    }

    unsafe fn leave_scope(&mut self) {
        let checkpoint = self.scopes.pop().expect("a scope is open");
        // SAFETY: it is this arena's, no reset came since, and the later blocks are out of use.
        unsafe { self.bump.reset_to(checkpoint) }
    }
}
