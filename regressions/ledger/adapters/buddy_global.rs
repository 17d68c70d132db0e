//! `buddy_alloc::NonThreadsafeAlloc`, a `GlobalAlloc` over a fast heap and a buddy heap.

use buddy_alloc::buddy_alloc::MIN_LEAF_SIZE_ALIGN as LEAF;
use buddy_alloc::fast_alloc::BLOCK_SIZE;
use buddy_alloc::{BuddyAllocParam, FastAllocParam, NonThreadsafeAlloc};
use heapfuzz::{Contract, Subject};

pub(crate) fn subject(name: &str) -> Subject {
    // The fast heap is whole, aligned blocks, and the buddy heap needs room for its tables.
    let contract = Contract::new().with_heap_align(BLOCK_SIZE).with_min_heap(1024);
    Subject::global_alloc(name, contract, |start, size| {
        let (start, fast) = (start.as_ptr(), size / 4 / BLOCK_SIZE * BLOCK_SIZE);
        let buddy = BuddyAllocParam::new(start.wrapping_add(fast), size - fast, LEAF);
        Some(Box::new(NonThreadsafeAlloc::new(FastAllocParam::new(start, fast), buddy)))
    })
}
