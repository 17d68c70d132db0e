//! An arena in one chunk from its parent, with a fault if `FAULT` is not 0.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use heapfuzz::{ChildAllocator, Contract, Parent, Subject, Unsupported};

pub const LEAVES_TOO_MUCH: u8 = 1;
pub const FORGETS_CHUNK: u8 = 2;
pub const GROWS_DIRTY: u8 = 3;
pub const STAYS_BROKEN: u8 = 4;

const CHUNK: Layout = Layout::new::<[u128; 1024]>();

pub fn subject<const FAULT: u8>(name: &str) -> Subject {
    Subject::on_parent::<Arena<FAULT>>(name).with_source(&[include_str!("arena.rs")])
}

pub struct Arena<const FAULT: u8> {
    parent: Parent,
    chunk: Option<NonNull<u8>>,
    used: usize,
    /// What was used when each scope was entered.
    marks: Vec<usize>,
    is_broken: bool,
}

impl<const FAULT: u8> ChildAllocator for Arena<FAULT> {
    fn contract() -> Contract {
        Contract::new().with_frees(false).with_max_align(CHUNK.align())
    }

    fn with_parent(parent: Parent) -> Option<Self> {
        Some(Self { parent, chunk: None, used: 0, marks: Vec::new(), is_broken: false })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        if self.chunk.is_none() && !self.is_broken {
            // SAFETY: the size is not zero.
            self.chunk = NonNull::new(unsafe { self.parent.alloc(CHUNK) });
            self.is_broken = FAULT == STAYS_BROKEN && self.chunk.is_none();
        }
        let (chunk, start) = (self.chunk?, self.used.next_multiple_of(layout.align()));
        self.used = start.checked_add(layout.size()).filter(|&end| end <= CHUNK.size())?;
        // SAFETY: that is inside the chunk.
        Some(unsafe { chunk.add(start) })
    }

    unsafe fn deallocate(&mut self, _: NonNull<u8>, _: Layout) {}

    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the new block holds its size, and is apart from the old one, which is live.
        Ok(unsafe {
            ChildAllocator::allocate(self, new).inspect(|moved| {
                moved.write_bytes(0, if zeroed && FAULT != GROWS_DIRTY { new.size() } else { 0 });
                moved.copy_from_nonoverlapping(block, old.size().min(new.size()));
            })
        })
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        if let Some(chunk) = self.chunk.take().filter(|_| FAULT != FORGETS_CHUNK) {
            // SAFETY: it came from the parent, and its blocks are not used again.
            unsafe { self.parent.dealloc(chunk.as_ptr(), CHUNK) };
        }
        self.used = 0;
        Ok(())
    }

    fn enter_scope(&mut self) -> Result<(), Unsupported> {
        self.marks.push(self.used);
        Ok(())
    }

    unsafe fn leave_scope(&mut self) {
        let mark = self.marks.pop().unwrap_or(0);
        self.used = if FAULT == LEAVES_TOO_MUCH { mark.saturating_sub(1) } else { mark };
    }
}
