//! A `GlobalAlloc` over a static array of slots, with a fault if `FAULT` is not 0.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use heapfuzz::{Contract, Subject};

pub const COPIES_NEW_SIZE: u8 = 1;
pub const FREES_ONLY_OWN: u8 = 2;
pub const TAKES_NO_LOCK: u8 = 3;

const SLOT: usize = 16;

static mut SLOTS: [u128; 80] = [0; 80];
/// A bit for each of the first 64 slots.
static TAKEN: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static HAS_ALLOCATED: Cell<bool> = const { Cell::new(false) };
}

pub fn subject<const FAULT: u8>(name: &str) -> Subject {
    let contract = Contract::new().with_max_align(8).with_max_size(8 * SLOT).with_threads(true);
    Subject::owning(name, contract, &Slots::<FAULT>).with_source(&[include_str!("slots.rs")])
}

pub struct Slots<const FAULT: u8>;

fn first_slot() -> *mut u8 {
    (&raw mut SLOTS).cast()
}

/// The bits of a block of `size` bytes that starts at `slot`.
fn bits(slot: usize, size: usize) -> u64 {
    ((1 << size.div_ceil(SLOT)) - 1) << slot
}

// SAFETY: without a fault, each slot is in one block at a time.
unsafe impl<const FAULT: u8> GlobalAlloc for Slots<FAULT> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HAS_ALLOCATED.set(true);
        loop {
            let taken = TAKEN.load(SeqCst);
            let Some(slot) = (0..56).find(|&slot| taken & bits(slot, layout.size()) == 0) else {
                return std::ptr::null_mut();
            };
            if FAULT == TAKES_NO_LOCK {
                // This lets the race go wrong on one core too.
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
            let then = taken | bits(slot, layout.size());
            if TAKEN.compare_exchange(taken, then, SeqCst, SeqCst).is_ok() || FAULT == TAKES_NO_LOCK
            {
                return first_slot().wrapping_add(slot * SLOT);
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        assert!(FAULT != FREES_ONLY_OWN || HAS_ALLOCATED.get(), "this thread has no blocks");
        let slot = (block.addr() - first_slot().addr()) / SLOT;
        TAKEN.fetch_and(!bits(slot, layout.size()), SeqCst);
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's conditions cover these calls, and the array goes on past the slots.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                let copied = if FAULT == COPIES_NEW_SIZE { size } else { size.min(layout.size()) };
                moved.copy_from(block, copied);
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
