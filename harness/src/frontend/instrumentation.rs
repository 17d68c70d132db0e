//! Takes the harness out of cargo-fuzz's instrumentation, which covers every crate alike.

use crate::sys::platform;

/// The coverage counters of the harness's own functions, which must not reward an input.
#[derive(Default)]
pub(super) struct OwnCounters(Vec<*mut [u8]>);

impl OwnCounters {
    /// `outsider` is a function of the fuzz target that compares something.
    pub fn find(outsider: *const ()) -> Self {
        Self(platform::own_counters(outsider))
    }

    /// Makes it look as if the harness had not run.
    pub fn clear(&self) {
        for &counters in &self.0 {
            // SAFETY: each block has a counter, which is a writable byte with no reference to it.
            unsafe { counters.cast::<u8>().write_bytes(0, counters.len()) };
        }
    }
}
