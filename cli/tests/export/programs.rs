//! An exported program works however it is built, and whatever the allocator is called.

use std::process::Command;

use crate::{Heap, THREADS, has_compiler, printed};

const STANDARD: &[&str] = &["-DSTANDARD_NAMES", "-fno-builtin-malloc"];
const FAILURE: &str = "heap 1M; fail; alloc a 5000; alloc b 5000";

#[test]
fn it_runs_on_32_bits_too() {
    let traces =
        [("PRODUCT_WRAPS", "heap 1M; calloc a 4294967296 4294967296"), ("STAYS_BROKEN", FAILURE)];
    for (fault, trace) in
        traces.into_iter().filter(|_| usize::BITS == 64 && has_compiler("cc", &["-m32"]))
    {
        let Some(heap) = Heap::page_malloc(fault, &[], "") else { return };
        heap.export(trace);
        heap.assert_program_tells("cc", &["-m32"]);
    }
}

#[test]
fn an_optimiser_keeps_the_calls_of_the_standard_names() {
    let Some(heap) = Heap::page_malloc("FREE_NEEDS_CACHE", STANDARD, THREADS) else { return };
    heap.export("heap 1M; alloc a 1; thread 1; free a");
    for compiler in ["cc", "clang"].into_iter().filter(|compiler| has_compiler(compiler, &[])) {
        heap.assert_program_tells(compiler, &["-O2"]);
    }
}

#[test]
fn a_failure_of_sbrk_is_carried() {
    let Some(heap) = Heap::page_malloc("TRUSTS_MMAP", &["-DSBRK"], "") else { return };
    heap.export("heap 1M; fail; alloc a 100");
    heap.assert_program_tells("cc", &[]);
}

#[test]
fn it_can_be_linked_against_the_library() {
    let Some(mut heap) = Heap::page_malloc("STAYS_BROKEN", STANDARD, "") else { return };
    let library = ["-shared", "-fPIC", "heap.c", "-o", "heap.so"];
    heap.compile("cc", &[&library[..], &[&heap.fault]].concat());
    heap.file = "./heap.so".into();
    heap.export(FAILURE);
    heap.compile("cc", &["bug.c", "./heap.so", "-o", "bug"]);
    let run = || Command::new(heap.path("bug")).current_dir(&heap.folder).output().unwrap();
    assert!(printed(&run()).contains("must not be refused"));
    heap.compile("cc", &library);
    assert!(run().status.success());
}

#[test]
fn names_stay_text_and_may_be_the_programs_own() {
    let flags = ["-Dpm_malloc=trace", "-Dpm_free=release"];
    let Some(mut heap) = Heap::page_malloc("FREE_OF_NULL", &flags, "") else { return };
    std::fs::create_dir(heap.path("a*")).unwrap();
    heap.file = "a*/\n#error \"\\.c".into();
    std::fs::rename(heap.path("heap.c"), heap.path(&heap.file)).unwrap();
    heap.write_trace("heap 1M; free-null");
    heap.run("export-test", &["t.trace", "--out=bug.c", "--names=malloc=trace,free=release"], 0);
    heap.assert_program_tells("cc", &[]);
}

#[test]
fn a_rust_subject_has_no_c_program() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.trace"), "heapfuzz-trace 1\nheap 24\nalloc a 16\n")
        .unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_heapfuzz"))
        .args(["export-test", "leaky-hole-list", "t.trace", "--out=bug.c"])
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(output.status.code() == Some(2) && printed(&output).contains("is a Rust allocator"));
    assert!(!folder.path().join("bug.c").exists());
}

#[test]
fn the_rust_test_of_a_malloc_carries_threads_and_failures() {
    let Some(heap) = Heap::page_malloc("STAYS_BROKEN", STANDARD, THREADS) else { return };
    let Some(threaded) = Heap::page_malloc("FREE_NEEDS_CACHE", STANDARD, THREADS) else { return };
    for (heap, trace) in [(heap, FAILURE), (threaded, "heap 1M; alloc a 1; thread 1; free a")] {
        heap.export(trace);
        heap.run("export-test", &["t.trace", "--out=bug.rs"], 0);
        let mut rustc = Command::new("rustc");
        let built = rustc
            .args(["--edition=2021", "--test", "bug.rs"])
            .current_dir(&heap.folder)
            .output()
            .unwrap();
        assert!(built.status.success() && built.stderr.is_empty(), "{}", printed(&built));
        for (flags, passes) in [(&[&*heap.fault][..], false), (&[], true)] {
            heap.compile("cc", &[flags, &["-shared", "-fPIC", "heap.c", "-o", "heap.so"]].concat());
            let output = Command::new(heap.path("bug"))
                .env("ALLOCATOR", heap.path("heap.so"))
                .output()
                .unwrap();
            assert_eq!(output.status.success(), passes, "{}", printed(&output));
        }
    }
}

#[test]
fn its_own_build_line_shows_the_bug() {
    let Some(heap) = Heap::page_malloc("STAYS_BROKEN", &[], "") else { return };
    heap.write_trace(FAILURE);
    let source = heap.run("export-test", &["t.trace", "--out=my bug.c"], 0)["source"].take();
    let line = source.as_str().unwrap().lines().find(|line| line.ends_with("&& ./bug")).unwrap();
    let mut shell = Command::new("sh");
    let ran = shell.args(["-c", &line[2..]]).current_dir(&heap.folder).output().unwrap();
    assert!(printed(&ran).contains("must not be refused"), "{line}: {}", printed(&ran));
}
