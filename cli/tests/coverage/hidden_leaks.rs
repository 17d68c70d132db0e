//! Leaks that need exact numbers.

use std::process::Command;

use super::{Folder, lacks};

const SIZE_AND_ALIGN: &str = "'-DLEAK_IF_REQUEST=(size == 48271 && align == 64)'";
const SIZE_AND_COUNT: &str = "'-DLEAK_IF_FREED=(b->size == 4242 && live == 37)'";
const KINDS: [&str; 2] = ["-DPLUGIN", "-DSTATIC"];
const RUNS: &str = "-j1 --runs=10000";

#[track_caller]
fn assert_found(folder: &Folder, cflags: &str, seed: usize) {
    let object = folder.fuzz(cflags, &format!("heap.c {RUNS} --seed={seed}"), "finding");
    assert_eq!(object["findings"][0]["kind"], "leak", "{cflags}");
}

#[test]
fn they_are_found_with_coverage_and_not_without() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    for kind in KINDS {
        for cflags in [SIZE_AND_ALIGN, SIZE_AND_COUNT].map(|leak| format!("{kind} {leak}")) {
            (1..=2).for_each(|seed| assert_found(&folder, &cflags, seed));
            let blind =
                folder.fuzz(&cflags, &format!("heap.c {RUNS} --seed=1 --no-coverage"), "clean");
            assert_eq!(blind["coverage"][0]["edges"], 0);
        }
    }
}

#[test]
fn the_spelling_of_the_condition_does_not_matter() {
    if lacks("gcc") {
        return;
    }
    let leaks = [
        "REQUEST=((size == 73019) & (align == 256))",
        "REQUEST=(need == 60032 && size % 32 == 7 && align == 32)",
        "REQUEST=(size == secret && align == 512)",
        "REQUEST=(size / 1000 == 54 && size % 1000 == 321 && align == 64)",
        "REQUEST=(live == 23 && size == 12345)",
        "FREED=(b->size == 20011 && b->align == 1024)",
    ];
    for (seed, leak) in leaks.iter().enumerate() {
        assert_found(
            &Folder::new("gcc"),
            &format!("-O2 {} '-DLEAK_IF_{leak}'", KINDS[seed % 2]),
            seed,
        );
    }
}

#[test]
fn clang_gives_coverage_too() {
    if !lacks("clang") {
        assert_found(&Folder::new("clang"), &format!("-DSTATIC {SIZE_AND_COUNT}"), 1);
    }
}

#[test]
fn a_heap_that_runs_in_child_processes_is_guided_too() {
    if !lacks("gcc") {
        let cflags = "-DMAPPED '-DLEAK_IF_REQUEST=(size == 48271 && align == 64 && (abort(), 1))'";
        let object = Folder::new("gcc").fuzz(cflags, &format!("heap.c {RUNS} --seed=1"), "finding");
        assert_eq!(object["findings"][0]["kind"], "crash");
    }
}

#[test]
fn a_library_that_was_built_with_coverage_is_guided_and_a_seed_repeats() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    let status = Command::new("gcc")
        .current_dir(folder.path(""))
        .args(["-O2", "-shared", "-fPIC", "-fsanitize-coverage=trace-pc,trace-cmp", "-Wl,-z,now"])
        .args([
            &format!("-m{}", usize::BITS),
            SIZE_AND_ALIGN.trim_matches('\''),
            "heap.c",
            "-o",
            "heap.so",
        ])
        .status();
    assert!(status.unwrap().success());
    let run = || folder.fuzz("", &format!("./heap.so {RUNS} --seed=7"), "finding");
    assert_eq!(run(), run());
    folder.fuzz("", "./heap.so -j2 --runs=100000 --seed=7", "finding");
    folder.fuzz("", "./heap.so -j1 --runs=2000 --seed=7 --no-coverage", "clean");
}
