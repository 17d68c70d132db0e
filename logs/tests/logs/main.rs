//! Tests of reading logs and writing them as traces.

mod consoles;
mod devices;
mod encodings;
mod export;
mod formats;
mod refusals;
mod samples;

use heapfuzz_logs::{LogError, Recording, Summary, summarize, write_trace};

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn try_read(log: impl std::io::Read) -> Result<Summary, LogError> {
    summarize(log, &mut |_| {})
}

fn read(log: impl AsRef<[u8]>) -> Summary {
    try_read(log.as_ref()).unwrap()
}

/// The figures that are not zero, on one line.
fn figures(log: impl AsRef<[u8]>) -> String {
    let stats = read(log).stats;
    let all = [
        ("allocations", stats.allocations.into()),
        ("frees", stats.frees.into()),
        ("reallocs", stats.reallocs.into()),
        ("peak", stats.peak_live_bytes),
        ("blocks", stats.blocks_live_at_end.into()),
        ("bytes", stats.bytes_live_at_end),
        ("failed", stats.failed.into()),
        ("unknown", stats.unknown_frees.into()),
        ("superseded", stats.superseded.into()),
    ];
    let shown = all.iter().filter(|(_, value)| *value > 0);
    shown.fold(stats.format.to_string(), |line, (name, value)| format!("{line} {name}={value}"))
}

fn trace_of(log: impl AsRef<[u8]>) -> String {
    let recording = Recording::read(log.as_ref(), &mut |_| {}).unwrap();
    let mut trace = Vec::new();
    write_trace(&recording, "a log", None, None, &mut trace).unwrap();
    String::from_utf8(trace).unwrap()
}

#[track_caller]
fn assert_warns(log: impl AsRef<[u8]>, expected: &[&str]) {
    let warnings = read(log).warnings;
    assert_eq!(warnings.len(), expected.len(), "{warnings:#?}");
    for (warning, expected) in warnings.iter().zip(expected) {
        assert!(warning.contains(expected), "{warning:?} lacks {expected:?}");
    }
}
