//! Reads allocation logs and diagnoses heap exhaustion, for the `heapfuzz` command.
//!
//! This crate has no stable API: the command pins its exact version. To use the results from a
//! program, run `heapfuzz stats --json` or `heapfuzz explain --json`.

mod error;
mod event;
mod explain;
mod export;
mod quirks;
mod read;
mod recording;
mod sites;

mod stats;
mod store;
mod unpack;

#[doc(hidden)]
pub use {
    error::LogError,
    explain::{ExplainError, Options, Program, report::*},
    export::write_trace,
    read::{Boot, Summary, summarize, summarize_boot},
    recording::Recording,
    sites::{SourceMap, Symbols},
    stats::{Format, Stats},
};
