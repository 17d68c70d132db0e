//! FreeRTOS's heaps as they ship.

use std::process::Command;
use std::sync::LazyLock;

use crate::{Folder, HERE, assert_has, skip};

const PORT: &str = "--cflags=-Iport";

/// A folder with `heap_2.c`, `heap_4.c` and the headers of a port.
fn folder() -> Option<Folder> {
    static SOURCES: LazyLock<Option<String>> = LazyLock::new(|| {
        let output = Command::new(format!("{HERE}/../../../.ci/freertos-heaps")).output().ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim_end().into())
    });
    let Some(sources) = &*SOURCES else {
        skip("the crate freertos-next");
        return None;
    };
    let folder = Folder::with_cc()?;
    for file in ["heap_2.c", "heap_4.c"] {
        std::fs::copy(format!("{sources}/{file}"), folder.path(file)).unwrap();
    }
    std::os::unix::fs::symlink(format!("{HERE}/freertos"), folder.path("port")).unwrap();
    Some(folder)
}

#[test]
fn heap_4_is_clean_and_its_counters_are_checked() {
    let Some(folder) = folder() else { return };
    let result = folder.fuzz(&["heap_4.c", PORT], 500, 0);
    let subject = &result["subjects"][0];
    assert_eq!(subject["functions"]["min_free_bytes"], "xPortGetMinimumEverFreeHeapSize");
    assert_eq!(subject["remarks"], serde_json::json!([]));
    let checks = result["basis"][0]["checks"].to_string().into();
    assert_has(&checks, &["free-byte count", "low-water mark", "full recovery"]);
    assert_eq!(result["basis"][0]["checks_off"]["over-reads"], "a `realloc`");
}

#[test]
fn heap_2_is_clean_with_a_remark_unless_it_must_recover() {
    let Some(folder) = folder() else { return };
    let result = folder.fuzz(&["heap_2.c", PORT], 300, 0);
    assert_has(&result["subjects"][0]["remarks"][0], &["does not merge"]);
    let strict = folder.fuzz(&["heap_2.c", PORT, "--contract=recovers=full"], 300, 1);
    assert_eq!(strict["findings"][0]["kind"], "leak");
}

#[test]
fn a_lost_remainder_is_a_leak_and_the_same_from_the_same_seed() {
    let Some(folder) = folder() else { return };
    // A remainder too small to split off is cut from the block all the same.
    let sound = std::fs::read_to_string(folder.path("heap_4.c")).unwrap();
    let charge = "xFreeBytesRemaining -= pxBlock->xBlockSize;";
    assert_eq!(sound.matches(charge).count(), 1);
    let planted = format!("pxBlock->xBlockSize = xWantedSize; {charge}");
    folder.write("heap_4.c", &sound.replace(charge, &planted));

    let [finding, again] =
        [(); 2].map(|()| folder.fuzz(&["heap_4.c", PORT], 500, 1)["findings"].take());
    assert_eq!(finding, again);
    assert_eq!(finding[0]["kind"], "leak");
    assert!(finding[0]["trace_ops"].as_u64() <= Some(5), "{finding}");
    assert_eq!(folder.reproduce(&finding[0])["kind"], "leak");

    folder.write("heap_4.c", &sound);
    folder.json(&["replay", "heap_4.c", finding[0]["trace"].as_str().unwrap(), PORT], 0);
}

#[test]
fn a_log_is_explained_on_the_array_as_it_was_built() {
    let Some(folder) = folder() else { return };
    for (size, cause, status) in [(60_000, "fits", 0), (70_000, "heap-too-small", 1)] {
        folder.write("log", &format!("heapfuzz-trace 1\nheap 1K\nalloc a {size}\nfree a\n"));
        let explanation = folder.json(&["explain", "heap_4.c", "log", PORT], status);
        assert_eq!(explanation["cause"], cause);
        assert_has(&explanation["notes"].to_string().into(), &["static array"]);
    }
}

#[test]
fn the_profile_of_heap_4_holds() {
    let Some(folder) = folder() else { return };
    let small = "--cflags=-DconfigTOTAL_HEAP_SIZE=8192";
    let profile = folder.json(&["profile", "heap_4.c", PORT, small], 0);
    let contract = profile["contract"].as_str().unwrap();
    let bytes = contract.split(' ').find_map(|key| key.strip_prefix("capacity_bytes=")).unwrap();
    assert!((7000..=8192).contains(&bytes.parse().unwrap()), "{contract}");
    assert!(contract.contains("recovers=full"), "{contract}");
    folder.fuzz(&["heap_4.c", PORT, small, "--contract", contract], 300, 0);
}
