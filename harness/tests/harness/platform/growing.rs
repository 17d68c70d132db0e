//! An allocator that takes each block from its parent, with one habit of a sound heap. If it is
//! faulty, that habit has no end.
#![allow(unsafe_op_in_unsafe_fn, reason = "the conditions are the trait's own")]

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::{NonNull, null_mut};

use heapfuzz::{ChildAllocator, Parent, Subject};

pub const FREES_WHEN_REFUSED: u8 = 0;
pub const SPLITS_ALIGNED_BLOCKS: u8 = 1;
pub const ABORTS_WHEN_REFUSED: u8 = 2;
pub const QUARANTINES: u8 = 3;
pub const RESERVES_ADDRESSES: u8 = 4;
pub const DOUBLES_A_TABLE: u8 = 5;
pub const REFUSES_ODD_SIZES: u8 = 6;
/// It is never sound.
pub const LOSES_A_PAGE_NOW_AND_THEN: u8 = 8;
#[cfg(target_env = "gnu")]
pub const BORROWS_FROM_MALLOC: u8 = 7;

const PAGE: usize = 4096;

pub struct Growing<const HABIT: u8, const FAULTY: bool> {
    parent: Parent,
    /// Freed blocks that the parent has not had back.
    kept: Vec<(*mut u8, Layout)>,
    /// Whether it has ever cut a piece from one of those.
    has_split: bool,
    has_failed: bool,
    calls: usize,
}

pub fn growing<const HABIT: u8, const FAULTY: bool>() -> Subject {
    Subject::on_parent::<Growing<HABIT, FAULTY>>("growing")
}

impl<const HABIT: u8, const FAULTY: bool> Growing<HABIT, FAULTY> {
    /// A piece from the end of a kept block.
    fn split(&mut self, size: usize) -> Option<NonNull<u8>> {
        while self.kept.last()?.1.size() < size {
            self.kept.pop();
        }
        let (start, layout) = self.kept.last_mut()?;
        *layout = Layout::from_size_align(layout.size() - size, 1).unwrap();
        self.has_split = true;
        NonNull::new(start.wrapping_add(layout.size()))
    }

    /// What it does for itself on a request.
    fn prepare(&mut self) {
        self.calls += 1;
        if HABIT == RESERVES_ADDRESSES && (FAULTY || self.calls <= 500) {
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            // SAFETY: it replaces no mapping.
            unsafe { libc::mmap(null_mut(), 64 << 10, libc::PROT_NONE, flags, -1, 0) };
        }
        #[cfg(target_env = "gnu")]
        if HABIT == BORROWS_FROM_MALLOC {
            // SAFETY: the block is never touched. The options make glibc keep all that it maps.
            unsafe {
                libc::mallopt(libc::M_MMAP_MAX, 0);
                libc::mallopt(libc::M_TRIM_THRESHOLD, i32::MAX);
                let size = if FAULTY { 1 << 20 } else { self.calls << 14 };
                let scratch = std::hint::black_box(libc::malloc(size));
                if !FAULTY {
                    libc::free(scratch);
                }
            }
        }
        if HABIT == LOSES_A_PAGE_NOW_AND_THEN && self.calls.is_multiple_of(128) {
            // SAFETY: the size is not zero.
            unsafe { self.parent.alloc(Layout::new::<u8>()) };
        }
        if HABIT == DOUBLES_A_TABLE && (FAULTY || self.calls <= 6) {
            let table = Layout::from_size_align((1 << 20) << self.calls.min(4), 1).unwrap();
            // SAFETY: the size is not zero.
            unsafe { self.parent.alloc(table) };
        }
    }
}

impl<const HABIT: u8, const FAULTY: bool> ChildAllocator for Growing<HABIT, FAULTY> {
    fn with_parent(parent: Parent) -> Option<Self> {
        Some(Self {
            parent,
            kept: Vec::with_capacity(1 << 16),
            has_split: false,
            has_failed: false,
            calls: 0,
        })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.prepare();
        if HABIT == SPLITS_ALIGNED_BLOCKS
            && !FAULTY
            && layout.align() == 1
            && let Some(piece) = self.split(layout.size())
        {
            return Some(piece);
        }
        let mut block = self.parent.alloc(layout);
        if HABIT == REFUSES_ODD_SIZES && layout.size() % 2 == 1 && self.calls > 1 {
            // The faulty one does so only once its parent has failed.
            self.has_failed |= block.is_null();
            if !block.is_null() && (self.has_failed || !FAULTY) {
                self.parent.dealloc(block, layout);
                return None;
            }
        }
        if block.is_null() && HABIT == ABORTS_WHEN_REFUSED {
            std::process::abort();
        } else if block.is_null() && HABIT == FREES_WHEN_REFUSED && !FAULTY {
            for (kept, layout) in self.kept.drain(..) {
                self.parent.dealloc(kept, layout);
            }
            block = self.parent.alloc(layout);
        }
        NonNull::new(block)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let is_kept = match HABIT {
            FREES_WHEN_REFUSED | QUARANTINES => true,
            SPLITS_ALIGNED_BLOCKS => layout.align() > PAGE || self.has_split,
            ABORTS_WHEN_REFUSED => FAULTY,
            _ => false,
        };
        if !is_kept {
            return self.parent.dealloc(block.as_ptr(), layout);
        }
        self.kept.push((block.as_ptr(), layout));
        if HABIT == QUARANTINES && !FAULTY && self.kept.len() > 64 {
            let (oldest, layout) = self.kept.remove(0);
            self.parent.dealloc(oldest, layout);
        }
    }
}
