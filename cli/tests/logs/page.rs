//! The page as a file.

use std::fmt::Write;

use crate::{Folder, HOSTILE_SITE, pinned_log};

#[test]
fn it_has_no_script_and_refers_to_nothing() {
    let folder = Folder::new().with("<b>log", pinned_log(HOSTILE_SITE));
    folder.run("explain hole-list <b>log --heap 100K --compare --html page.html").exits(1);
    let page = folder.read("page.html");
    assert!(page.contains("&lt;script&gt;alert(1)") && page.contains("&lt;b&gt;log"));
    for forbidden in ["<script", "<b>log", "\x1b", "href", "src=", "url(", "@import"] {
        assert!(!page.contains(forbidden), "{forbidden}");
    }
}

#[test]
fn it_stays_small_for_a_chequered_heap_and_endless_names() {
    let (mut log, long) = (String::new(), "\"<&".repeat(1000));
    for block in 1..=20_000 {
        let site = if block < 1000 { format!("@ {long}:[{block:#x}] ") } else { String::new() };
        writeln!(log, "{site}+ {:#x} {:#x}", block << 4, 64 + block % 13 * 40).unwrap();
    }
    for step in 0..15_000 {
        writeln!(log, "- {:#x}", (1 + step * 7919 % 20_000) << 4).unwrap();
    }
    let folder = Folder::new();
    folder.pipe(log.as_bytes(), "explain buddy - --html page.html").exits(0);
    let size = folder.read("page.html").len();
    assert!((50_000..1_500_000).contains(&size), "{size}");
}
