//! A log written as a trace is the same log.

use heapfuzz::Trace;

use crate::{read, sample, trace_of};

#[test]
fn an_imported_trace_parses_and_has_the_logs_figures() {
    for name in ["tour.mtrace", "tour.valgrind", "server.heaptrack-raw", "server.heaptrack.zst"] {
        let text = trace_of(sample(name));
        let (log, trace) = (read(sample(name)).stats, read(&text).stats);
        assert_eq!(
            trace,
            heapfuzz_logs::Stats { format: trace.format, failed: 0, ..log },
            "{name}"
        );
        let events = log.allocations + log.frees + log.reallocs;
        assert_eq!(text.parse::<Trace>().unwrap().len() as u64, events);
    }
}

#[test]
fn a_trace_keeps_its_heap_and_operations() {
    let body = "heap 64 offset 3\nalloc a 8 zeroed at 16\nextend 8\nregion 32 offset 1\nfree a\n";
    assert!(trace_of(format!("heapfuzz-trace 1\n{body}")).ends_with(body));
}

#[test]
fn a_call_site_stays_in_its_comment() {
    let trace = trace_of("@ \x1b[2J\u{2028}free a\x0b:[0x1] + 0x10 0x8\n");
    assert!(trace.ends_with("# \\u{1b}[2J\\u{2028}free a\\u{b}:[0x1]\n"), "{trace}");
}
