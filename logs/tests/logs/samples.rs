//! Logs recorded by the real tools. The figures are worked out from the programs' sources.

use crate::{assert_warns, figures, read, sample, trace_of};

/// The block of the libstdc++ that heaptrack or a C++ program loads.
const RUNTIME_BLOCK: u128 = 72_704;

#[test]
fn mtrace_and_valgrind_agree_with_the_source() {
    for format in ["mtrace", "valgrind"] {
        let log = sample(&format!("tour.{format}"));
        let expected = "allocations=6 frees=4 reallocs=2 peak=3672 blocks=2 bytes=1000 failed=2";
        assert_eq!(figures(&log), format!("{format} {expected}"));
        assert_warns(&log, &[]);
    }
}

#[test]
fn heaptrack_shows_reallocs_as_pairs_and_no_failures() {
    let peak = 3672 + RUNTIME_BLOCK;
    let expected = format!("allocations=9 frees=7 peak={peak} blocks=2 bytes=1000");
    assert_eq!(figures(sample("tour.heaptrack-raw")), format!("heaptrack-raw {expected}"));
    assert_eq!(figures(sample("tour.heaptrack.zst")), format!("heaptrack {expected}"));
}

#[test]
fn every_tool_finds_the_leaked_sessions() {
    for format in ["mtrace", "valgrind", "heaptrack-raw", "heaptrack.zst"] {
        let stats = read(sample(&format!("server.{format}"))).stats;
        assert_eq!((stats.blocks_live_at_end, stats.bytes_live_at_end), (60, 129_000), "{format}");
    }
}

#[test]
fn call_sites_are_demangled_and_skip_the_standard_library() {
    let line_of = |log: &str, size: &str| {
        let trace = trace_of(sample(log));
        trace.lines().find(|line| line.contains(size)).unwrap().to_owned()
    };
    assert!(line_of("server.mtrace", " 2100 ").contains("# ./server:(server::open_session(int)+"));
    assert!(line_of("server.heaptrack-raw", " 501 ").contains("# ./server:[0x"));
    let in_vector = line_of("server.heaptrack.zst", " 501 ");
    assert!(in_vector.ends_with("# server::serve(int) at ./server.cpp:13"), "{in_vector}");
}

#[test]
fn valgrind_keeps_alignment_and_zeroing() {
    let trace = trace_of(sample("tour.valgrind"));
    assert!(
        trace.contains(" 60 align 16 zeroed\n") && trace.contains(" 512 align 256\n"),
        "{trace}"
    );
    assert!(trace_of(sample("server.valgrind")).contains(" 128 align 64\n"));
}
