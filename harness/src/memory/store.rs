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

    /// Where the next piece would be put.
    fn next_address(&self) -> Option<usize>;
}
