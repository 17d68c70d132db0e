//! Traces as text, as fuzzer bytes, and as Rust and C; contracts as text; and files as people save them.

mod bytes;
pub(crate) mod c;
mod contract;
mod conventions;
mod encoding;
mod error;
mod file;
mod lines;
mod names;
mod number;
mod parse;
mod print;
pub(crate) mod rust;

pub(crate) use bytes::MAX_FUZZED_REGION;
pub(crate) use contract::names_key;
pub use contract::{contract_text, contract_with};
pub(crate) use conventions::{Conventions, HeapSetup, Spelling};
#[cfg(test)]
pub(crate) use encoding::looks_like_text;
pub use error::TraceError;
pub use file::{list_traces, read_raw, trace_files};
pub use lines::{Line, LineError, LineReader};
pub use number::parse_number;
pub use parse::{Statement, TraceParser, starts_as_trace};
pub use print::HEADER;
pub(crate) use print::header;
