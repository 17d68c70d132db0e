//! Locks that other threads hold while a worker is forked make no finding.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use heapfuzz::{Campaign, Harness, RegionAllocator, Subject};
use heapfuzz_allocators::HoleList;

static SHARED: Mutex<Vec<u8>> = Mutex::new(Vec::new());

/// Building it takes every lock that the busy threads take.
struct Talkative(HoleList);

impl RegionAllocator for Talkative {
    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        print!("");
        *SHARED.lock().unwrap() = vec![0; 100];
        // SAFETY: the conditions are the same.
        unsafe { HoleList::from_region(start, size) }.map(Self)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.0.allocate(layout).ok()
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the conditions are the same.
        unsafe { self.0.deallocate(block, layout) }
    }
}

fn beside_busy_threads(times: u32, test: impl Fn(&Subject)) {
    let chores: [fn(); 3] = [
        || *SHARED.lock().unwrap() = vec![1; 5000],
        || print!("{}", std::hint::black_box("")),
        || drop(std::panic::catch_unwind(|| panic!("on purpose"))),
    ];
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for (chore, burst) in chores.into_iter().zip([300, 300, 1]) {
            let is_done = &is_done;
            scope.spawn(move || {
                while !is_done.load(Relaxed) {
                    (0..burst).for_each(|_| chore());
                    std::thread::sleep(Duration::from_micros(200));
                }
            });
        }
        let subject = Subject::of::<Talkative>("talkative");
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            (0..times).for_each(|_| test(&subject))
        }));
        is_done.store(true, Relaxed);
        assert!(result.is_ok());
    });
}

#[test]
fn short_campaigns() {
    beside_busy_threads(30, |subject| {
        let mut campaign = Campaign::default();
        campaign.runs = 5;
        let mut harness = Harness::new(subject).with_timeout(Duration::from_millis(50));
        assert_eq!(harness.fuzz(&campaign).unwrap().findings().len(), 0);
    });
}

#[test]
#[ignore = "takes minutes; HEAPFUZZ_RUNS=20 shortens it"]
fn a_thousand_tests() {
    beside_busy_threads(1000, heapfuzz::assert_sound);
}
