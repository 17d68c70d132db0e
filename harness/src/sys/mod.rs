//! The operating system's calls, behind safe types.

mod abort;
pub(crate) mod coverage;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
pub(crate) mod intercept;
mod mapping;
pub(crate) mod panics;
mod process;
pub(crate) mod sanitizer;
mod signals;
mod threads;

pub(crate) use abort::recover_from_abort;
pub(crate) use mapping::{AllWords, Mapping, Shared, Word, Words};
pub(crate) use process::{
    Child, Exit, Tie, fork, has_other_threads, redirect_output, scratch_file, wait_for_input,
};
pub(crate) use signals::{CrashSite, STACK_MARK, WHERE_SIGNAL};
pub use signals::{catch_interrupts, interrupted};
pub(crate) use signals::{
    end_like, is_dying, is_worker, report_fatal_signals, restore_default_signals,
};
pub(crate) use threads::{Helper, address_of_a_malloc, on_core};
