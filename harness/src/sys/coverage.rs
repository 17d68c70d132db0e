//! The run-time side of `-fsanitize-coverage=trace-pc,trace-cmp`, for the built-in engine.
//!
//! None of its state lies in the subject's library, whose data may be put back before each heap.

pub(crate) use super::hits::{Comparison, Hit, Hits};
pub use super::platform::COVERAGE_HOOKS;
#[cfg(feature = "plugin")]
pub(crate) use super::platform::export_hooks;
use super::platform::is_recording;
pub(crate) use super::platform::{attach, set_recording};
pub use super::site::Site;

/// Runs `body` with nothing recorded.
pub(crate) fn unrecorded<T>(body: impl FnOnce() -> T) -> T {
    let was_on = is_recording();
    set_recording(false);
    let result = body();
    set_recording(was_on);
    result
}
