//! To accept a changed report, run the tests with `INSTA_UPDATE=always` and read the diff.

use crate::{Desk, PADDING_LEAK};

#[test]
fn each_kind_of_report() {
    for (subject, lines) in [
        ("leaky-hole-list", "heap 64; alloc a 24; alloc b 16; free a; alloc c 16"),
        ("stale-head", "heap 64; alloc a 16; alloc b 16; alloc c 16; free b; free a"),
        ("shrinking-free", "heap 64; alloc a 24; alloc b 32"),
        ("leaky-cache", "heap 1K; alloc a 64; alloc b 64; alloc c 64; alloc d 64; alloc e 64"),
        ("exact-fit-twice", "heap 64; alloc a 16; alloc b 16; free a; alloc c 16; alloc d 8"),
        ("align-sixteen", "heap 64; alloc a 8; alloc b 8 align 32"),
        ("tiny-extend", "heap 32; alloc a 32; extend 8"),
        ("word-copy", "heap 64; alloc a 12; realloc a 20"),
        ("trusting-zero", "heap 64; alloc a 24 zeroed"),
        ("counted-twice", "heap 64; alloc a 8; region 32"),
        ("picky-padding", "heap 64; alloc a 8; alloc b 16 align 16"),
        ("lazy-best-fit", "heap 64; alloc a 32; alloc b 16; free a; alloc c 16"),
        ("strict-free", "heap 64; alloc a 56; free a"),
        ("null-link", "heap 64; alloc a 32; alloc b 32; free a"),
        ("endless-search", "heap 64; alloc a 24; alloc b 16; free a; alloc c 32"),
    ] {
        let desk = Desk::new();
        desk.write("t.trace", format!("heapfuzz-trace 1\n{}", lines.replace(';', "\n")));
        let (report, _) = desk.run(&format!("replay {subject} t.trace --timeout 200ms"), 1);
        // Stack frames depend on the build, and a line number on the specimen's source.
        let stable = report.lines().filter(|line| !line.starts_with("  in "));
        let stable =
            stable.map(|line| line.split_once("flaws.rs:").map_or(line, |(start, _)| start));
        insta::assert_snapshot!(subject, stable.collect::<Vec<_>>().join("\n"));
    }
}

#[test]
fn a_report_holds_a_trace_that_replays() {
    let desk = Desk::new();
    let (report, _) = desk.write("t", PADDING_LEAK).run("replay leaky-hole-list t", 1);
    let listing = report.split("\n\n").find(|part| part.contains("heapfuzz-trace")).unwrap();
    assert_eq!(
        desk.write("copied", listing).json("replay leaky-hole-list copied", 1)["findings"][0]["lost_bytes"],
        8
    );
}

#[test]
fn the_readme_shows_a_real_report() {
    let desk = Desk::new();
    desk.write("padding.trace", PADDING_LEAK);
    let (report, _) = desk.run("replay leaky-hole-list padding.trace", 1);
    let shown = report.trim_start().split("Keep as a test").next().unwrap();
    let readme =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../README.md")).unwrap();
    assert!(readme.contains(shown), "the README should show:\n{shown}");
}
