//! The operating system's calls, behind safe types. What differs between hosts is in `platform`.

pub(crate) mod coverage;
mod handler;
#[allow(dead_code, reason = "only a host with coverage hooks uses all of it")]
mod hits;
mod mapping;
pub(crate) mod panics;
pub(crate) mod platform;
mod process;
pub(crate) mod sanitizer;
mod signals;
#[allow(dead_code, reason = "only a host with coverage hooks uses all of it")]
mod site;
mod threads;
mod word;

pub(crate) use mapping::{Mapping, Shared, Words};
pub(crate) use platform::on_core;
pub use process::may_execute;
pub(crate) use process::{
    Child, Exit, Tie, fork, has_other_threads, redirect_output, scratch_file, wait_for_input,
};
pub(crate) use signals::{CrashSite, STACK_MARK, WHERE_SIGNAL};
pub use signals::{catch_interrupts, exit_on_abort, interrupted};
pub(crate) use signals::{
    end_like, is_dying, recover_from_abort, report_fatal_signals, restore_default_signals,
};
pub(crate) use threads::{Helper, address_of_a_malloc, has_foreign_threads, has_one_core};
pub(crate) use word::{AllWords, Word};
