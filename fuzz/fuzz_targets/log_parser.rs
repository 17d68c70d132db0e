//! Any bytes are refused, or read as a log whose figures add up, explain its heap and survive an
//! import.
//!
//! Run it with `--features logs`.
#![no_main]

use heapfuzz_logs::{Account, Options, Program, Recording, Stats, summarize, write_trace};
use libfuzzer_sys::fuzz_target;

fuzz_target!(|bytes: &[u8]| {
    let summary = summarize(bytes, &mut |_| {});
    let log = Recording::read(bytes, &mut |_| {});
    assert_eq!(summary.is_ok(), log.is_ok());
    let (Ok(summary), Ok(log)) = (summary, log) else { return };
    let stats = summary.stats;
    assert_eq!(stats, log.summary().stats);
    assert_eq!(stats.allocations - stats.frees - stats.superseded, stats.blocks_live_at_end);
    assert!(stats.bytes_live_at_end <= stats.peak_live_bytes);
    let options = Options { timeline: true, ..Options::default() };
    let found = Program::study(&log).unwrap().explain_logged(&options).unwrap().diagnosis;
    let Account { live, overhead, free, lost } = found.bytes;
    assert_eq!(live + overhead + free + lost, found.heap);

    let mut trace = Vec::new();
    write_trace(&log, "fuzz", None, None, &mut trace).unwrap();
    let imported = summarize(&trace[..], &mut |_| {}).unwrap().stats;
    let (format, frees) = (imported.format, stats.frees + stats.superseded);
    let expected = Stats { format, frees, failed: 0, unknown_frees: 0, superseded: 0, ..stats };
    assert_eq!(imported, expected);
});
