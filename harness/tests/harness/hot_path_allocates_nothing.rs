use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use heapfuzz::__internal::InProcess;
use heapfuzz::Subject;
use heapfuzz_allocators::HoleList;

use crate::trace;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller meets the same conditions.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller meets the same conditions.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static COUNTING: Counting = Counting;

#[test]
fn a_long_trace_allocates_no_more_than_a_short_one() {
    let mut runner = InProcess::new(&Subject::of::<HoleList>("hole-list")).unwrap();
    let mut allocations = |rounds: usize| {
        let round =
            "alloc a 40; alloc b 9 zeroed; realloc a 90; alloc c 4000; free a; free b; free c;";
        let trace = trace(&format!("heap 4K; {}", round.repeat(rounds)));
        // The first run sizes the buffers and records the witness.
        assert_eq!(runner.replay(&trace).unwrap(), None);
        let before = ALLOCATIONS.get();
        assert_eq!(runner.replay(&trace).unwrap(), None);
        ALLOCATIONS.get() - before
    };
    let (short, long) = (allocations(1), allocations(2000));
    assert!(short <= 2 && long == short, "{short} and {long} allocations");
}
