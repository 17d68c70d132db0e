//! A subject that is built with a sanitizer needs no setting.

use crate::{Folder, assert_has};

fn folders(flag: &str) -> impl Iterator<Item = Folder> {
    ["gcc", "clang"].into_iter().filter_map(move |name| Folder::with_compiler(name, &[flag]))
}

#[test]
fn a_read_past_the_array_is_found() {
    for folder in folders("-fsanitize=address") {
        folder.fuzz(&["pool.c", "--cflags=-fsanitize=address"], 20, 0);
        let stray = "--cflags='-DON_MALLOC=if (size > 7000) frees += heap[LENGTH + size % 2].size'";
        let result = folder.fuzz(&["pool.c", "--cflags=-fsanitize=address", stray], 200, 1);
        assert_has(&result["findings"][0]["message"], &["global-buffer-overflow"]);
    }
}

#[test]
fn a_race_that_harms_no_block_is_found() {
    for folder in folders("-fsanitize=thread") {
        let sound = ["pool.c", "--cflags=-fsanitize=thread -DTHREADS", "--contract=threads=yes"];
        folder.fuzz(&sound, 40, 0);
        let racy = [&sound[..], &["--cflags=-DCOUNTS_OUTSIDE_THE_LOCK"]].concat();
        assert_has(&folder.fuzz(&racy, 400, 1)["findings"][0]["message"], &["data race"]);
    }
}
