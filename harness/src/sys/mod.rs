//! The operating system's calls, behind safe types.

mod mapping;
pub(crate) mod panics;
mod process;
mod signals;

pub(crate) use mapping::{AllWords, Mapping, Shared, Word, Words};
pub(crate) use process::{Child, Exit, Tie, fork, redirect_output, scratch_file};
pub(crate) use signals::{CrashSite, STACK_MARK, WHERE_SIGNAL};
pub use signals::{catch_interrupts, interrupted};
pub(crate) use signals::{report_fatal_signals, restore_default_signals};
