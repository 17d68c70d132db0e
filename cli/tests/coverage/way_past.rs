//! A finding that one line of a contract rules out hides nothing beneath it.

use serde_json::Value;

use super::{Folder, lacks};

fn lines(object: &Value) -> Vec<Option<&str>> {
    let findings = object["findings"].as_array().unwrap();
    findings.iter().map(|finding| finding["contract_line"].as_str()).collect()
}

#[test]
fn one_run_shows_every_line_and_the_bug_beneath_them() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    // All three are crashes, so their kind does not tell them apart.
    let cflags = "'-DON_ALLOC=if (size + 64 < size) CRASH; if (align > 1 << 20) CRASH' \
                  '-DALSO_ON_ALLOC=if (size == 48271) CRASH'";
    let object = folder.fuzz(cflags, "guarded.c -j1 --seed=1 --runs=10000", "finding");
    let max_size = format!("max_size={}", isize::MAX);
    let mut found = lines(&object);
    assert_eq!(found.pop(), Some(None), "{object:#}");
    found.sort();
    assert_eq!(found, [Some("max_align=1048576"), Some(&*max_size)]);
    assert!(object["findings"][2]["reproduce"].as_str().unwrap().contains(&max_size));
}

#[test]
fn a_bug_that_any_refusal_shows_gets_no_line() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    let trace = format!("heapfuzz-trace 1\nheap 4K\nalloc a {}\n", isize::MAX);
    std::fs::write(folder.path("t"), trace).unwrap();
    let cflags = "--cflags='-DON_ALLOC=return plain_alloc(heap, size, align) ?: (CRASH, NULL)'";
    let output = folder.heapfuzz(&["replay", "guarded.c", "t", cflags, "--json"]);
    assert_eq!(lines(&serde_json::from_slice(&output.stdout).unwrap()), [None]);
}

#[test]
fn a_heap_that_aligns_only_as_asked_is_told_its_alignment() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    let object =
        folder.fuzz("", "heap.c -j1 --seed=1 --runs=500 --contract=min_align=256", "finding");
    assert_eq!(lines(&object), [Some("min_align=32")]);
}
