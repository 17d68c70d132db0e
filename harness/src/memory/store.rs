//! What the harness asks of a store that a subject draws its memory from, and that can refuse it.

use std::ops::Range;

/// Bytes that a subject holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    /// Those that it can read or write.
    pub accessible: usize,
    /// Those, and the addresses that it has only reserved.
    pub reserved: usize,
}

impl Usage {
    /// How much more this is than `earlier`.
    pub fn since(self, earlier: Self) -> Self {
        Self {
            accessible: self.accessible.saturating_sub(earlier.accessible),
            reserved: self.reserved.saturating_sub(earlier.reserved),
        }
    }
}

/// What a store grants.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    /// The most accessible bytes in all.
    pub quota: usize,
    /// The most in one call.
    pub largest_call: usize,
}

/// The calls that a store has refused so far.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Refusals {
    pub all: u64,
    /// Those of them that a trace's `fail` asked for.
    pub injected: u64,
}

/// Whose calls for memory are coming in.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Caller {
    /// Its memory comes from the system.
    Harness,
    /// The subject, while it loads, grants its first block, or starts or ends a thread. No failure
    /// is injected then.
    SetUp,
    Subject,
}

/// What a store cannot do for a subject as the system would, so that a clean run proves too little.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Unserved {
    FirstMemory,
    SharedSegment,
    Program,
}

impl Unserved {
    const ALL: [Self; 3] = [Self::FirstMemory, Self::SharedSegment, Self::Program];

    /// Its place in a set of them.
    pub fn bit(self) -> u64 {
        1 << self as u32
    }

    pub fn all_in(set: u64) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |call| set & call.bit() != 0)
    }

    pub fn explanation(self) -> &'static str {
        match self {
            Self::FirstMemory => {
                "the allocator could not grant its first block, because an `mmap`, `mprotect` or \
                 `brk` asked for more than this process can have"
            }
            Self::SharedSegment => {
                "the allocator calls `shmat`, which heapfuzz cannot serve, so a leak of that \
                 memory would not be seen"
            }
            Self::Program => {
                "the allocator calls `execve`, which heapfuzz cannot serve where it may not call \
                 `personality`"
            }
        }
    }
}

/// What a store tells at once, as the subject may not survive it.
#[derive(Clone, Copy)]
pub(crate) enum Notice {
    Refused,
    Unserved(Unserved),
}

pub(crate) type OnNotice = Box<dyn Fn(Notice) + Send>;

/// No method allocates, as the store may be behind the process's own malloc.
pub(crate) trait Store: Sync {
    fn set_caller(&self, caller: Caller);

    /// The calls that it has served or refused so far.
    fn calls(&self) -> u64;

    fn refusals(&self) -> Refusals;

    /// The gauge that leaks are measured by.
    fn usage(&self) -> Usage;

    /// How near it is to having too many separate pieces, from 0 to 1.
    fn share_of_pieces(&self) -> f64;

    fn allowance(&self) -> Allowance;

    fn set_allowance(&self, allowance: Allowance);

    /// Makes so many of the next calls fail, in place of any failures still to come.
    fn fail(&self, calls: u8);

    /// Visits the ranges that the subject has given back since the last such call. `visit` must not
    /// allocate.
    fn take_released(&self, visit: &mut dyn FnMut(Range<usize>));

    /// The same for the ranges that it keeps, but whose contents it has let the system drop.
    fn take_freed_lazily(&self, visit: &mut dyn FnMut(Range<usize>));

    /// From now on, each new piece ends where the last one starts. Until then there are gaps.
    fn let_pieces_touch(&self);

    /// Where the next piece would be put.
    fn next_address(&self) -> Option<usize>;
}
