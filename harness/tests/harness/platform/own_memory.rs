//! Allocators that get their memory from the system, from a `static` or from a parent.
#![allow(unsafe_op_in_unsafe_fn, reason = "the faults are unsound on purpose")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::NonNull;
use std::sync::{LazyLock, Mutex};

use heapfuzz::{ChildAllocator, Contract, Fit, Harness, Kind, Parent};
use heapfuzz::{RegionAllocator, Subject, Unsupported};
use heapfuzz_allocators::HoleList;

use crate::{assert_clean, assert_finds, fuzz};

#[test]
fn the_system_allocator_is_clean() {
    assert_clean(&Subject::owning("system", Contract::new(), &System), 150);
    assert_clean(&Subject::owning("system", Contract::new().with_threads(true), &System), 80);
}

/// The system's allocator, or a hole list in a `static`, that never frees blocks of some sizes.
struct Dropping {
    is_static: bool,
    sizes: std::ops::Range<usize>,
}

static mut ARRAY: [u8; 1 << 20] = [0; 1 << 20];
static HOLES: LazyLock<Mutex<HoleList>> = LazyLock::new(|| {
    // SAFETY: nothing else uses the array.
    let heap =
        unsafe { HoleList::from_region(NonNull::new_unchecked(&raw mut ARRAY).cast(), 1 << 20) };
    Mutex::new(heap.unwrap())
});

// SAFETY: it only passes the calls on.
unsafe impl GlobalAlloc for Dropping {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let from_array = || HoleList::allocate(&mut HOLES.lock().unwrap(), layout);
        match self.is_static {
            true => from_array().map_or(std::ptr::null_mut(), NonNull::as_ptr),
            false => System.alloc(layout),
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match self.is_static {
            _ if self.sizes.contains(&layout.size()) => {}
            true => HoleList::deallocate(
                &mut HOLES.lock().unwrap(),
                NonNull::new_unchecked(block),
                layout,
            ),
            false => System.dealloc(block, layout),
        }
    }
}

fn dropping(is_static: bool, sizes: std::ops::Range<usize>) -> Subject {
    Subject::owning("dropping", Contract::new(), Box::leak(Box::new(Dropping { is_static, sizes })))
}

#[test]
fn blocks_that_pile_up_are_a_leak_and_the_same_for_a_seed() {
    let finding = assert_finds(&dropping(false, 100..200), Kind::Leak, 2);
    let again = fuzz(&dropping(false, 100..200), 3000);
    assert_eq!(again.findings()[0].trace(), finding.trace());
}

#[test]
fn a_static_array_is_clean_unless_it_leaks() {
    assert_clean(&dropping(true, 0..0), 150);
    assert_finds(&dropping(true, 100..200), Kind::Leak, 2);
}

const SOUND: u8 = 0;
const FORGETS_CHUNKS_OF_A_SCOPE: u8 = 1;
const TRUSTS_ITS_PARENT: u8 = 2;
const COPIES_NEW_SIZE: u8 = 3;

/// An arena with a chunk for each block.
struct Chunks<const FAULT: u8> {
    parent: Parent,
    chunks: Vec<(*mut u8, Layout)>,
    scopes: Vec<usize>,
}

impl<const FAULT: u8> Chunks<FAULT> {
    /// # Safety
    ///
    /// No block in the chunks from `first` on is used again.
    /// # Safety
    ///
    /// None of those chunks is in use.
    unsafe fn free_from(&mut self, first: usize) {
        self.chunks.drain(first..).for_each(|(chunk, layout)| self.parent.dealloc(chunk, layout));
    }
}

impl<const FAULT: u8> ChildAllocator for Chunks<FAULT> {
    fn contract() -> Contract {
        Contract::new().with_frees(false)
    }

    fn with_parent(parent: Parent) -> Option<Self> {
        Some(Self {
            parent,
            chunks: Vec::with_capacity(1 << 16),
            scopes: Vec::with_capacity(1 << 16),
        })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let chunk = self.parent.alloc(layout);
        if FAULT == TRUSTS_ITS_PARENT && layout.size() < 4096 && layout.align() < 4096 {
            chunk.wrapping_add(8).write_volatile(0);
        }
        NonNull::new(chunk).inspect(|_| self.chunks.push((chunk, layout)))
    }

    unsafe fn deallocate(&mut self, _: NonNull<u8>, _: Layout) {}

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        let copied = if FAULT == COPIES_NEW_SIZE { size } else { size.min(layout.size()) };
        let moved = self.allocate(Layout::from_size_align_unchecked(size, layout.align()));
        Ok(moved.inspect(|moved| moved.copy_from(block, copied)))
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        self.free_from(0);
        Ok(())
    }

    fn enter_scope(&mut self) -> Result<(), Unsupported> {
        self.scopes.push(self.chunks.len());
        Ok(())
    }

    unsafe fn leave_scope(&mut self) {
        let first = self.scopes.pop().unwrap();
        if FAULT == FORGETS_CHUNKS_OF_A_SCOPE {
            self.chunks.truncate(first)
        } else {
            self.free_from(first)
        }
    }
}

#[test]
fn an_arena_on_a_parent_is_clean() {
    assert_clean(&Subject::on_parent::<Chunks<SOUND>>("chunks"), 80);
}

#[test]
fn a_test_that_an_earlier_release_exported_still_opens_and_closes_scopes() {
    type Tested = heapfuzz::__internal::Child<Chunks<SOUND>>;
    // SAFETY: the region is not used, and the scope that is closed is open.
    unsafe {
        let mut heap = Tested::from_region(NonNull::dangling(), 0).unwrap();
        assert_eq!(RegionAllocator::scope(&mut heap, true), Ok(()));
        assert_eq!(RegionAllocator::scope(&mut heap, false), Ok(()));
    }
}

#[test]
fn its_faults_are_found() {
    assert_finds(&Subject::on_parent::<Chunks<FORGETS_CHUNKS_OF_A_SCOPE>>("chunks"), Kind::Leak, 3);
    assert_finds(&Subject::on_parent::<Chunks<TRUSTS_ITS_PARENT>>("chunks"), Kind::Crash, 2);
    assert_finds(&Subject::on_parent::<Chunks<COPIES_NEW_SIZE>>("chunks"), Kind::OverRead, 3);
}

#[test]
fn a_profile_promises_alignment_and_no_capacity() {
    let subject = Subject::owning("system", Contract::new().with_max_size(256), &System);
    let contract = *Harness::new(&subject).profile(1).unwrap().contract().unwrap();
    assert!(contract.min_align >= 8 && contract.granule >= 8, "{contract:?}");
    assert_eq!((contract.capacity_percent, contract.capacity_bytes), (0, 0));
    assert_eq!((contract.max_exact_fit, contract.fit), (0, Fit::None));
}
