//! A subject that is built with a sanitizer needs no setting.

use crate::{Folder, assert_has};

fn folders(flag: &str) -> impl Iterator<Item = Folder> {
    ["gcc", "clang"].into_iter().filter_map(move |name| Folder::with_compiler(name, &[flag]))
}

#[test]
fn a_read_past_the_array_is_found() {
    for folder in folders("-fsanitize=address") {
        folder.fuzz(&["pool.c", "--cflags=-fsanitize=address"], 20, 0);
        folder.write("t", "heapfuzz-trace 1\nheap 8K nearest\nalloc a 777\n");
        // A heap with a thread-local variable cannot be reset, and gets a backing store.
        for state in ["static", "static _Thread_local"] {
            let stray = format!(
                "--cflags=-fsanitize=address '-DON_MALLOC={state} volatile int seen; \
                 if (size == 777) seen = heap[LENGTH + size % 2].size'"
            );
            let finding = folder.json(&["replay", "pool.c", "t", &stray], 1)["findings"][0].take();
            assert_has(&finding["report"], &["global-buffer-overflow", "in malloc (", "pool.c:"]);
        }
    }
}

#[test]
fn a_race_that_harms_no_block_is_found() {
    for folder in folders("-fsanitize=thread") {
        let sound = ["pool.c", "--cflags=-fsanitize=thread -DTHREADS", "--contract=threads=yes"];
        folder.fuzz(&sound, 20, 0);
        let race = "alloc a 1\nalloc b 1\nrace\nfree b\nthread 1\nfree a\njoin\n";
        folder.write("t", &format!("heapfuzz-trace 2\nheap 8K nearest\n{race}"));
        let racy = [&["replay"], &sound[..], &["t", "--cflags=-DCOUNTS_OUTSIDE_THE_LOCK"]].concat();
        assert_has(&folder.json(&racy, 1)["findings"][0]["report"], &["data race", "in free ("]);
    }
}
