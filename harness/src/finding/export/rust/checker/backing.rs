//! Makes the allocator's calls for memory fail, through Linux's limit on a process's data.

use std::io::Read;

use super::settings::FREES;
use super::{Checked, Heap, Tested, layout_of};

const RLIMIT_DATA: i32 = 2;
const ENOMEM: i32 = 12;
const PAGE: usize = 4096;

#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Limit {
    soft: usize,
    hard: usize,
}

unsafe extern "C" {
    safe fn __errno_location() -> *mut i32;
    safe fn getrlimit(resource: i32, limit: &mut Limit) -> i32;
    safe fn setrlimit(resource: i32, limit: &Limit) -> i32;
}

/// The bytes that the process has mapped.
#[derive(Clone, Copy, Default)]
pub struct Mapped {
    pub all: usize,
    pub data: usize,
}

impl Mapped {
    /// It allocates nothing, as that would change the figures.
    pub fn now() -> Self {
        let mut buffer = [0; 128];
        let length = std::fs::File::open("/proc/self/statm").unwrap().read(&mut buffer).unwrap();
        let text = std::str::from_utf8(&buffer[..length]).unwrap();
        let pages = |field: usize| text.split(' ').nth(field).unwrap().parse::<usize>().unwrap();
        Self { all: pages(0) * PAGE, data: pages(5) * PAGE }
    }
}

pub struct Backing {
    quota: usize,
    /// The process's data once the quota is used up.
    most: usize,
    /// No memory can be had by so many of the next requests that need some.
    failures: usize,
    usual_limit: Limit,
}

impl Backing {
    /// The quota counts from the first block.
    ///
    /// # Safety
    ///
    /// The allocator may be asked for one byte.
    pub unsafe fn new(heap: &mut Tested, quota: usize) -> Self {
        if FREES {
            let byte = layout_of(1, 1);
            // SAFETY: the caller allows the request, and the block is freed as it was granted.
            unsafe {
                if let Some(block) = Heap::allocate(heap, byte) {
                    Heap::deallocate(heap, block, byte);
                }
            }
        }
        let mut usual_limit = Limit::default();
        getrlimit(RLIMIT_DATA, &mut usual_limit);
        Self { quota, most: Mapped::now().data + quota, failures: 0, usual_limit }
    }

    /// Comes before a request of `size` bytes.
    pub fn limit(&self, size: usize) {
        let is_starved = self.failures > 0 || size > self.quota;
        let soft = if is_starved { 1 } else { self.most.min(self.usual_limit.soft) };
        setrlimit(RLIMIT_DATA, &Limit { soft, ..self.usual_limit });
        // SAFETY: it is this thread's `errno`.
        unsafe { *__errno_location() = 0 };
    }

    /// Whether the request has met the limit.
    pub fn lift_limit(&mut self, was_refused: bool) -> bool {
        let lacked_memory = std::io::Error::last_os_error().raw_os_error() == Some(ENOMEM);
        let has_met_it = lacked_memory || (was_refused && self.failures > 0);
        setrlimit(RLIMIT_DATA, &self.usual_limit);
        if has_met_it {
            self.failures = self.failures.saturating_sub(1);
        }
        has_met_it
    }
    // #if HAS_THREADS

    /// What has been mapped since `before` does not count against the quota.
    pub fn exempt_since(&mut self, before: Mapped) {
        self.most = self.most.saturating_add(Mapped::now().data.saturating_sub(before.data));
    }
    // #endif
}

impl Checked {
    pub fn fail(&mut self, requests: usize) {
        self.backing.failures = requests;
    }
    // #if CALLS_repeat_within

    /// After the first round, the process may map at most `growth` more bytes.
    pub fn repeat_within(&mut self, rounds: usize, growth: usize, workload: impl Fn(&mut Self)) {
        let between_measurements = rounds / 64 + 1;
        let mut round = 0;
        let mut at_first = Mapped::default();
        self.backing.most = usize::MAX;
        self.repeat(rounds, |checked| {
            workload(checked);
            checked.fail(0);
            round += 1;
            if round == 1 {
                at_first = Mapped::now();
            } else if round % between_measurements == 0 {
                let now = Mapped::now();
                let more_data = now.data.saturating_sub(at_first.data);
                let more = more_data.max(now.all.saturating_sub(at_first.all));
                assert!(more <= growth, "{round} rounds have made it map {more} more bytes");
            }
        });
    }
    // #endif
}
