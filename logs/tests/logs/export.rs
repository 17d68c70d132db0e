//! A log written as a trace is the same log.

use heapfuzz::Trace;

use crate::{assert_warns, figures, read, sample, trace_of};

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
fn the_operations_of_version_2_allocate_and_free() {
    let trace = "heapfuzz-trace 2\nheap 4096\ncalloc a 3 10\nalloc b 8 align 64 via memalign\n\
                 resize b 100 align 64\nfree-null\nenter\nalloc c 1\nenter\nalloc d 2\nleave\n\
                 alloc e 4\nfree c\nleave\nreset\nalloc a 5\n";
    assert_eq!(figures(trace), "trace allocations=6 frees=5 reallocs=1 peak=135 blocks=1 bytes=5");
    assert_warns(trace, &[]);
    let plain = "alloc a 30 zeroed\nalloc b 8 align 64\nrealloc b 100\nalloc c 1\nalloc d 2\n\
                 free d\nalloc e 4\nfree c\nfree e\nfree a\nfree b\nalloc a 5\n";
    assert!(trace_of(trace).ends_with(plain), "{}", trace_of(trace));
}

#[test]
fn what_a_log_cannot_say_of_a_trace_is_counted() {
    let trace = "heapfuzz-trace 2\nheap 4096\nthread 1\nalloc a 8\nresize a 9 align 32\nfail\n\
                 race\njoin\nexit 1\nenter\nalloc b 1\nleave\nrealloc b 7\nfree b\n";
    assert_eq!(
        figures(trace),
        "trace allocations=2 frees=1 reallocs=1 peak=10 blocks=1 bytes=9 unknown=2"
    );
    assert_warns(
        trace,
        &["line 13 and 1 more: a block", "line 5: a `resize`", "line 3 and 4 more: an operation"],
    );
}

#[test]
fn a_call_site_stays_in_its_comment() {
    let trace = trace_of("@ \x1b[2J\u{2028}free a\x0b:[0x1] + 0x10 0x8\n");
    assert!(trace.ends_with("# \\u{1b}[2J\\u{2028}free a\\u{b}:[0x1]\n"), "{trace}");
}
