//! A subject is called from several threads if it opts in, and never otherwise.
#![allow(unsafe_op_in_unsafe_fn, reason = "the faults are unsound on purpose")]

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::{NonNull, null_mut};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread::{self, ThreadId};

use heapfuzz::{Contract, Harness, Kind, RegionAllocator, Subject};
use heapfuzz_allocators::HoleList;

use crate::{assert_clean, assert_finds, fuzz};

/// It drops what another thread than its maker frees.
struct OneOwner(Mutex<HoleList>, ThreadId);

// SAFETY: it only passes the calls on.
unsafe impl GlobalAlloc for OneOwner {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HoleList::allocate(&mut self.0.lock().unwrap(), layout).map_or(null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if thread::current().id() == self.1 {
            HoleList::deallocate(
                &mut self.0.lock().unwrap(),
                NonNull::new_unchecked(block),
                layout,
            );
        }
    }
}

fn one_owner(start: NonNull<u8>, size: usize) -> Option<Box<OneOwner>> {
    // SAFETY: the region is the heap's alone.
    let heap = unsafe { HoleList::from_region(start, size) }?;
    Some(Box::new(OneOwner(Mutex::new(heap), thread::current().id())))
}

#[test]
fn a_free_on_another_thread_needs_the_opt_in() {
    assert_clean(&Subject::global_alloc("one-owner", Contract::new(), one_owner), 300);
    let shared = Subject::sync_global_alloc("one-owner", Contract::new(), one_owner);
    let finding = assert_finds(&shared, Kind::Leak, 3);
    assert!(finding.trace().to_string().contains("thread 1"), "{finding}");

    let unshared = Subject::global_alloc("one-owner", Contract::new(), one_owner);
    let outcome = Harness::new(&unshared).replay(finding.trace()).unwrap();
    assert!(outcome.findings().is_empty() && outcome.skipped() > 0);
}

#[test]
fn a_contract_alone_cannot_share_what_is_not_sync() {
    let subject = Subject::global_alloc("one-owner", Contract::new().with_threads(true), one_owner);
    let error = Harness::new(&subject).fuzz(&Default::default()).unwrap_err();
    assert!(error.to_string().contains("Sync"), "{error}");
}

/// A bump allocator that reads its pointer, and writes it in a step of its own.
struct Racy(AtomicUsize, usize);

// SAFETY: it is not; that is its fault.
unsafe impl GlobalAlloc for Racy {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let start = self.0.load(SeqCst).next_multiple_of(layout.align());
        if start.saturating_add(layout.size()) > self.1 {
            return null_mut();
        }
        // This lets the race show on one core too.
        thread::yield_now();
        self.0.store(start + layout.size(), SeqCst);
        std::ptr::with_exposed_provenance_mut(start)
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

#[test]
fn a_race_is_found_and_says_how_often_it_fails() {
    let subject =
        Subject::sync_global_alloc("racy", Contract::new().with_frees(false), |start, size| {
            let start = start.expose_provenance().get();
            Some(Box::new(Racy(start.into(), start + size)))
        });
    let outcome = fuzz(&subject, 3000);
    let (finding, report) = (&outcome.findings()[0], outcome.findings()[0].to_string());
    assert_eq!(finding.kind(), Kind::Overlap, "{report}");
    assert!(finding.trace().to_string().contains("race\n") && report.contains(" runs"), "{report}");
}
