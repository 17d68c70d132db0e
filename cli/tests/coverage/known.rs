//! `--known` passes over the bugs of its traces, and no others.

use serde_json::{Value, json};

use super::{Folder, lacks};

const SEARCH: &str = "-j1 --seed=1 --runs=600 --known=known";

/// A folder in which the one known trace asks for `size` bytes.
fn knowing(size: usize) -> Folder {
    let folder = Folder::new("gcc");
    std::fs::create_dir(folder.path("known")).unwrap();
    let trace = format!("heapfuzz-trace 1\nheap 4K\nalloc a {size}\n");
    std::fs::write(folder.path("known/first.trace"), trace).unwrap();
    folder
}

fn was_met(object: &Value) -> bool {
    object["known"][0]["cases"].as_u64() > Some(0)
}

#[test]
fn a_leak_of_other_sizes_is_still_reported() {
    if lacks("gcc") {
        return;
    }
    let folder = knowing(100);
    let search = format!("heap.c {SEARCH}");
    let first = "size >= 96 && size <= 104";
    assert!(was_met(&folder.fuzz(&format!("'-DLEAK_IF_REQUEST={first}'"), &search, "clean")));

    let both = format!("'-DLEAK_IF_REQUEST={first} || size >= 120 && size <= 128'");
    let object = folder.fuzz(&both, &search, "finding");
    assert!(
        object["findings"][0]["report"].as_str().unwrap().contains("alloc a 120"),
        "{object:#}"
    );
}

#[test]
fn a_crash_at_another_line_is_still_reported() {
    if lacks("gcc") {
        return;
    }
    let folder = knowing(1001);
    let search = format!("guarded.c {SEARCH}");
    let first = "'-DON_ALLOC=if (size == 1001 || size == 999) CRASH'";
    assert!(was_met(&folder.fuzz(first, &search, "clean")));

    let both = format!("{first} '-DALSO_ON_ALLOC=if (size == 1000) abort()'");
    let object = folder.fuzz(&both, &search, "finding");
    assert!(object["findings"][0]["message"].as_str().unwrap().contains("SIGABRT"), "{object:#}");
}

#[test]
fn a_known_trace_that_no_longer_fails_is_pointed_out() {
    if lacks("gcc") {
        return;
    }
    let object = knowing(100).fuzz("", &format!("heap.c {SEARCH}"), "clean");
    assert_eq!(object["known"][0]["no_longer_fail"], json!(["known/first.trace"]));
    assert!(object["warnings"].to_string().contains("no longer fails"));
}
