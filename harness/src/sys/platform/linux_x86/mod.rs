//! Linux on x86 and x86-64. It adds allocators that map their memory, coverage and sanitizers.

#[cfg(feature = "plugin")]
mod exports;
mod filter;
#[allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]
mod hooks;
mod intercept;
#[allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]
mod own_counters;
mod registers;
mod sanitizers;
mod segments;
mod syscall;

pub(crate) use super::linux::*;
#[cfg(feature = "plugin")]
pub(crate) use exports::export_hooks;
pub use hooks::COVERAGE_HOOKS;
pub(crate) use hooks::{attach, is_recording, set_recording};
pub(crate) use intercept::{has_new_fault_handler, intercept, is_in_fault_handler, set_break};
pub(crate) use own_counters::own_counters;
pub(crate) use registers::{step_into_instruction, was_write};
pub(crate) use sanitizers::sanitizer_symbols;
pub(crate) use syscall::{is_mapped, map_past_interception, unmap_past_interception};
