//! Arguments that several commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use heapfuzz::__internal::{MAX_HEAP, catch_interrupts, parse_number, read_raw};
use heapfuzz::{Harness, Subject, Trace, TraceError};

/// Where reproducers go unless `--out` says otherwise.
pub(crate) const FINDINGS_FOLDER: &str = "heapfuzz-findings";

/// `10s`, `2m`, `500ms`, or a bare number of seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let parsed = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    parsed
        .filter(|time| !time.is_zero())
        .ok_or_else(|| "give a time such as 500ms, 10s or 2m".into())
}

pub(crate) fn positive(text: &str) -> Result<usize, String> {
    Some(parse_number(text)?).filter(|&number| number > 0).ok_or_else(|| "it must not be 0".into())
}

pub(crate) fn heap_size(text: &str) -> Result<usize, String> {
    let too_large = || "the heap is larger than the limit of 64 GiB".into();
    Some(positive(text)?).filter(|&size| size <= MAX_HEAP).ok_or_else(too_large)
}

#[derive(clap::Args)]
pub(crate) struct Isolation {
    /// The processor time after which one call into the allocator is a hang
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = duration)]
    pub timeout: Duration,
    /// The time for all work on one finding; the smallest trace proved by then is kept
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = duration)]
    shrink_time: Duration,
}

impl Isolation {
    /// From here on, Ctrl-C stops the workers and lets the command report what it has.
    pub fn harness(&self, subject: &Subject) -> Harness {
        catch_interrupts();
        Harness::new(subject).with_timeout(self.timeout).with_shrink_time(self.shrink_time)
    }
}

#[derive(clap::Args)]
pub(crate) struct Reading {
    /// Read files as fuzzer inputs even if they look like text
    #[arg(long)]
    pub raw: bool,
}

impl Reading {
    pub fn read(&self, file: &Path) -> Result<Trace, TraceError> {
        if self.raw { read_raw(file) } else { Trace::read(file) }
    }
}

/// A subject and one trace for it.
#[derive(clap::Args)]
pub(crate) struct Case {
    /// A name from `list`, a C file or a shared library
    pub subject: PathBuf,
    /// A text trace or a raw fuzzer input
    pub file: PathBuf,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub isolation: Isolation,
}
