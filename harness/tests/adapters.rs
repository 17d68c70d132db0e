//! The ready adapters pass a sound allocator, and reach each method of a faulty one.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};
use heapfuzz::{Campaign, Contract, Harness, Kind, Subject, assert_sound};
use heapfuzz_allocators::{HoleList, SpinLocked};

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    KeepsOddBlocks,
    SkipsZeroing,
    GrowsWithoutCopying,
    OverstatesLength,
    PanicsOnZeroSize,
}

struct Flawed(SpinLocked<HoleList>, Flaw);

fn sound(start: NonNull<u8>, size: usize) -> Option<Box<SpinLocked<HoleList>>> {
    // SAFETY: the harness gives the region to this heap alone.
    Some(Box::new(SpinLocked::new(unsafe { HoleList::new(start, size) }.ok()?)))
}

fn flawed(flaw: Flaw) -> impl Fn(NonNull<u8>, usize) -> Option<Box<Flawed>> {
    move |start, size| Some(Box::new(Flawed(*sound(start, size)?, flaw)))
}

// SAFETY: it is not, on purpose. Only the harness uses it, in a process of its own.
unsafe impl Allocator for Flawed {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        assert!(self.1 != Flaw::PanicsOnZeroSize || layout.size() > 0);
        let block = self.0.allocate(layout)?;
        let extra = if self.1 == Flaw::OverstatesLength { 1 } else { 0 };
        Ok(NonNull::slice_from_raw_parts(block.cast(), block.len() + extra))
    }

    fn allocate_zeroed(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        match self.1 {
            Flaw::SkipsZeroing => self.0.allocate(layout),
            _ => self.0.allocate_zeroed(layout),
        }
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        if self.1 != Flaw::KeepsOddBlocks || layout.size().is_multiple_of(2) {
            // SAFETY: the caller's promise.
            unsafe { self.0.deallocate(block, layout) }
        }
    }

    unsafe fn grow(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.1 {
                Flaw::GrowsWithoutCopying => {
                    self.0.allocate(new).inspect(|_| self.0.deallocate(block, old))
                }
                _ => self.0.grow(block, old, new),
            }
        }
    }
}

fn pointer(answer: Result<NonNull<[u8]>, AllocError>) -> *mut u8 {
    answer.map_or(std::ptr::null_mut(), |block| block.as_ptr().cast())
}

// SAFETY: as above.
unsafe impl GlobalAlloc for Flawed {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        pointer(self.allocate(layout))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        pointer(self.allocate_zeroed(layout))
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.deallocate(NonNull::new_unchecked(block), layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        let new = Layout::from_size_align(size, old.align()).unwrap();
        let resize = if size >= old.size() { Self::grow } else { Self::shrink };
        // SAFETY: the caller's promise.
        pointer(unsafe { resize(self, NonNull::new_unchecked(block), old, new) })
    }
}

#[track_caller]
fn assert_finds(subject: &Subject, kinds: &[Kind]) {
    // One flaw can have several true findings, and a seed may meet any of them first.
    let others: Vec<Kind> =
        Kind::ALL.iter().copied().filter(|kind| !kinds.contains(kind)).collect();
    let outcome = Harness::new(subject).ignoring(&others).fuzz(&Campaign::default()).unwrap();
    let finding = outcome.findings().first().expect("the flaw is found");
    assert!(kinds.contains(&finding.kind()) && finding.trace().len() <= 2, "{finding}");
}

#[test]
fn a_sound_global_alloc_is_clean() {
    assert_sound(&Subject::global_alloc("sound", Contract::new(), sound));
}

#[test]
fn a_sound_allocator_is_clean() {
    assert_sound(&Subject::allocator_api2("sound", Contract::new(), sound));
}

#[test]
fn both_adapters_reach_free_zeroed_and_realloc() {
    for (flaw, kind) in [
        (Flaw::KeepsOddBlocks, Kind::Leak),
        (Flaw::SkipsZeroing, Kind::NotZeroed),
        (Flaw::GrowsWithoutCopying, Kind::Clobbered),
    ] {
        assert_finds(&Subject::global_alloc("global", Contract::new(), flawed(flaw)), &[kind]);
        assert_finds(&Subject::allocator_api2("api2", Contract::new(), flawed(flaw)), &[kind]);
    }
}

#[test]
fn the_whole_returned_slice_is_checked() {
    let subject = Subject::allocator_api2("api2", Contract::new(), flawed(Flaw::OverstatesLength));
    assert_finds(&subject, &[Kind::Overlap, Kind::OutOfBounds, Kind::Clobbered]);
}

#[test]
fn only_an_allocator_is_asked_for_zero_bytes() {
    let build = || flawed(Flaw::PanicsOnZeroSize);
    assert_finds(&Subject::allocator_api2("api2", Contract::new(), build()), &[Kind::Panic]);
    assert_sound(&Subject::global_alloc("global", Contract::new().with_zero_size(true), build()));
}
