//! The run-time side of `-fsanitize-coverage=trace-pc,trace-cmp`, for the built-in engine.
//!
//! None of its state lies in the subject's library, whose data may be put back before each heap.

#[cfg(all(
    feature = "plugin",
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "x86")
))]
mod exports;
mod hits;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
#[allow(unexpected_cfgs)]
mod hooks;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
mod segments;
mod site;

#[cfg(all(
    feature = "plugin",
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "x86")
))]
pub(crate) use exports::export_hooks;
pub(crate) use hits::{Comparison, Hit, Hits};
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
pub use hooks::COVERAGE_HOOKS;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
pub(crate) use hooks::{attach, is_recording, set_recording};
pub use site::Site;

/// There are none on this platform.
#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
pub const COVERAGE_HOOKS: &[&str] = &[];

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
pub(crate) fn attach(_: &'static Hits, _: &'static super::Word) {}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
pub(crate) fn set_recording(_: bool) {}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
pub(crate) fn is_recording() -> bool {
    false
}

#[cfg(all(
    feature = "plugin",
    not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))
))]
pub(crate) fn export_hooks() -> Result<(), String> {
    Err("coverage needs Linux on x86".into())
}

/// Runs `body` with nothing recorded.
pub(crate) fn unrecorded<T>(body: impl FnOnce() -> T) -> T {
    let was_on = is_recording();
    set_recording(false);
    let result = body();
    set_recording(was_on);
    result
}
