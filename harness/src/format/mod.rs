//! Traces as text, as fuzzer bytes and as Rust; contracts as text; and files as people save them.

mod bytes;
pub(crate) mod contract;
mod encoding;
mod error;
mod file;
mod lines;
mod names;
mod number;
pub(crate) mod rust;
mod text;

pub(crate) use bytes::MAX_FUZZED_REGION;
#[cfg(test)]
pub(crate) use encoding::looks_like_text;
pub use error::TraceError;
pub use file::{read_raw, trace_files};
pub use lines::{Line, LineError, LineReader};
pub use number::parse_number;
pub use text::{HEADER, Statement, TraceParser, starts_as_trace};
