//! The operating system's calls, behind safe types.

mod mapping;
mod process;
mod signals;

pub(crate) use mapping::{Mapping, SharedWords, Words, page_size};
pub(crate) use process::{Child, Exit, Tie, fork, redirect_output, scratch_file};
pub(crate) use signals::{STACK_MARK, WHERE_SIGNAL, report_fatal_signals, restore_default_signals};
pub use signals::{catch_interrupts, interrupted};
