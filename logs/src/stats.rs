//! The figures of a log.

use std::fmt;

use serde::{Serialize, Serializer};

/// A kind of log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// glibc's mtrace, or its bare `+` and `-` lines.
    #[default]
    Mtrace,
    /// Valgrind's `--trace-malloc=yes`.
    Valgrind,
    /// An interpreted heaptrack file.
    Heaptrack,
    /// What `heaptrack --raw` writes.
    HeaptrackRaw,
    /// What `heapfuzz record` writes.
    Record,
    /// Mbed OS's memory tracing.
    Mbed,
    /// ESP-IDF's `heap_trace_dump`.
    EspDump,
    /// ESP-IDF's heap events, as `sysviewtrace_proc.py` prints them.
    SystemView,
    /// Android's `record_allocs`.
    Android,
    /// The output of `ltrace`.
    Ltrace,
    /// A malloc lab trace.
    Rep,
    /// heapfuzz's own trace text.
    Trace,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Mtrace => "mtrace",
            Self::Valgrind => "valgrind",
            Self::Heaptrack => "heaptrack",
            Self::HeaptrackRaw => "heaptrack-raw",
            Self::Record => "record",
            Self::Mbed => "mbed",
            Self::EspDump => "esp-dump",
            Self::SystemView => "systemview",
            Self::Android => "android",
            Self::Ltrace => "ltrace",
            Self::Rep => "rep",
            Self::Trace => "trace",
        })
    }
}

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// JSON libraries stop at 64 bits, so a larger sum goes as a float.
pub(crate) fn wide<S: Serializer>(sum: &u128, serializer: S) -> Result<S::Ok, S::Error> {
    match u64::try_from(*sum) {
        Ok(sum) => serializer.serialize_u64(sum),
        Err(_) => serializer.serialize_f64(*sum as f64),
    }
}

/// The figures of a log. Sizes are the bytes requested; sums of them can pass 64 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Stats {
    /// What the content was recognised as.
    pub format: Format,
    /// Successful requests that create a block.
    pub allocations: u64,
    /// Releases of a live block.
    pub frees: u64,
    /// Successful resizes of a live block.
    pub reallocs: u64,
    /// The largest sum of live sizes after any event.
    #[serde(serialize_with = "wide")]
    pub peak_live_bytes: u128,
    /// Blocks that are never freed.
    pub blocks_live_at_end: u64,
    /// The sum of their sizes.
    #[serde(serialize_with = "wide")]
    pub bytes_live_at_end: u128,
    /// Requests that got no memory.
    pub failed: u64,
    /// Frees and reallocs of a non-null pointer that is not live.
    pub unknown_frees: u64,
    /// Blocks dropped because a new one appeared at their address.
    pub superseded: u64,
}
