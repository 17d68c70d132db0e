//! The system's allocators are sound.

use crate::{Folder, skip};

fn installed(file: &str) -> Option<String> {
    let places = ["/usr/lib/x86_64-linux-gnu", "/usr/lib64", "/usr/lib"];
    let mut paths = places.into_iter().map(|folder| format!("{folder}/{file}"));
    paths.find(|path| std::path::Path::new(path).exists())
}

#[track_caller]
fn assert_clean(file: &str) {
    let Some(path) = installed(file) else { return skip(file) };
    for contract in ["--contract=threads=no", "--contract=threads=yes"] {
        let result = Folder::new().fuzz(&[&path, contract], 25, 0);
        assert_eq!(result["subjects"][0]["functions"]["realloc"], "realloc");
        assert!(result["ops"].as_u64() > Some(1000), "{result}");
        let checks = result["basis"][0]["checks"].to_string();
        assert_eq!(checks.contains("threads"), contract.ends_with("yes"), "{checks}");
    }
}

#[test]
fn glibc() {
    assert_clean("libc.so.6");
}

#[test]
fn jemalloc() {
    assert_clean("libjemalloc.so.2");
}

#[test]
fn tcmalloc() {
    assert_clean("libtcmalloc_minimal.so.4");
}

#[test]
fn tbbmalloc() {
    let Some(path) = installed("libtbbmalloc.so.2") else { return skip("libtbbmalloc.so.2") };
    let result = Folder::new().fuzz(&[&path, "--contract=threads=yes"], 25, 0);
    assert_eq!(result["subjects"][0]["functions"]["realloc"], "scalable_realloc");
    assert!(result["ops"].as_u64() > Some(1000), "{result}");
}

#[test]
fn electric_fence_aligns_to_no_more_than_a_page() {
    let Some(path) = installed("libefence.so.0") else { return skip("libefence.so.0") };
    let folder = Folder::new();
    for (align, status, verdict) in [("4K", 0, "clean"), ("8K", 1, "finding")] {
        let lines = format!("alloc a 1 align {align}\nalloc b 1 align {align}");
        folder.write("t", &format!("heapfuzz-trace 1\nheap 1M\n{lines}\n"));
        let result = folder.json(&["replay", &path, "t"], status);
        assert_eq!(result["verdict"], verdict);
        assert_eq!(result["findings"][0]["kind"] == "misaligned", status == 1);
    }
}

#[test]
fn scudo() {
    let name = "libclang_rt.scudo_standalone-x86_64.so";
    let asked =
        std::process::Command::new("clang").arg(format!("-print-file-name={name}")).output();
    let path = asked.map(|output| String::from_utf8_lossy(&output.stdout).trim().to_owned());
    let Some(path) = path.ok().filter(|path| std::path::Path::new(path).exists()) else {
        return skip(name);
    };
    let result = Folder::new().fuzz(&[&path], 25, 0);
    assert_eq!(result["verdict"], "clean");
    assert!(result["ops"].as_u64() > Some(500), "{result}");
}

#[test]
fn usable_bytes_may_reach_into_a_mapping_that_has_grown() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.write("grows.c", include_str!("grows.c"));
    folder.write("t", "heapfuzz-trace 1\nheap 1M\nalloc a 2048\nalloc b 2032\n");
    let replay = |flags, status| folder.json(&["replay", "grows.c", "t", flags], status);
    assert_eq!(replay("--cflags=-DSPARE=16", 0)["ops"], 2);
    assert_eq!(replay("--cflags=-DSPARE=0", 1)["findings"][0]["kind"], "out-of-bounds");
}

#[test]
fn gaps_between_aligned_blocks_that_can_be_had_again_are_no_leak() {
    let Some(path) = installed("libjemalloc.so.2") else { return skip("libjemalloc.so.2") };
    let folder = Folder::new();
    for lines in
        ["alloc a 1 align 32K\nalloc b 6145", "alloc a 262145\nfree a\nalloc b 262145 align 16K"]
    {
        folder.write("t", &format!("heapfuzz-trace 1\nheap 0\n{lines}\n"));
        assert_eq!(folder.json(&["replay", &path, "t"], 0)["verdict"], "clean");
    }
}

#[test]
fn dying_for_lack_of_a_threads_own_state_is_a_warning() {
    let Some(path) = installed("libjemalloc.so.2") else { return skip("libjemalloc.so.2") };
    let folder = Folder::new();
    folder.write("t", "heapfuzz-trace 2\nheap 0\nfail\nthread 1\nenter\nalloc a 1\n");
    assert_eq!(
        folder.json(&["replay", &path, "t", "--contract=threads=yes"], 0)["verdict"],
        "clean"
    );
}

#[test]
fn a_block_of_no_bytes_need_not_be_aligned() {
    let Some(path) = installed("libjemalloc.so.2") else { return skip("libjemalloc.so.2") };
    let folder = Folder::new();
    folder.write("t", "heapfuzz-trace 2\nheap 0\nalloc a 1\nalloc b 0 align 16 via memalign\n");
    assert_eq!(folder.json(&["replay", &path, "t"], 0)["ops"], 2);
}
