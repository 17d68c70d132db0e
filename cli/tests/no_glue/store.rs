//! The backing store behaves as Linux does.

use serde_json::Value;

use crate::{Folder, assert_has};

fn folder() -> Option<Folder> {
    Folder::with_cc().inspect(|folder| folder.write("mapper.c", include_str!("mapper.c")))
}

#[track_caller]
fn replay(folder: &Folder, flags: &str, lines: &str, status: i32) -> Value {
    folder.write("t", &format!("heapfuzz-trace 3\nheap 1M\n{lines}\n"));
    folder.json(&["replay", "mapper.c", "t", &format!("--cflags={flags}")], status)
}

#[test]
fn calls_have_the_results_that_the_kernel_gives_them() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.write("calls.c", include_str!("calls.c"));
    folder.output(folder.command("cc").args(["calls.c", "-DALONE", "-DLOG=\"real\""]), 0);
    folder.output(&mut folder.command(folder.path("a.out").to_str().unwrap()), 0);
    let real = std::fs::read_to_string(folder.path("real")).unwrap();
    for error in [0, libc::EINVAL, libc::ENOMEM, libc::EEXIST, libc::EFAULT, libc::EBADF] {
        assert!(real.contains(&format!(": error {error}\n")), "{error}");
    }
    let build = ["calls.c", "-shared", "-fPIC", "-DLOG=\"served\"", "-o", "calls.so"];
    folder.output(folder.command("cc").args(build), 0);

    // A block is in bounds exactly if the kernel has left its page writable.
    let is_writable = |page: &usize| real.contains(&format!("page {page} is writable: 1"));
    let (writable, others): (Vec<usize>, Vec<usize>) = (8..56).partition(is_writable);
    assert!(!writable.is_empty() && !others.is_empty());
    let replay_page = |page: usize, status| {
        folder.write("t", &format!("heapfuzz-trace 1\nheap 1M\nalloc a {}\n", 100 + page));
        folder.json(&["replay", "./calls.so", "t"], status)
    };
    for page in writable {
        assert_eq!(replay_page(page, 0)["ops"], 1);
    }
    let served = std::fs::read_to_string(folder.path("served")).unwrap();
    assert_eq!(served.lines().zip(real.lines()).find(|(served, real)| served != real), None);
    assert_eq!(served.len(), real.len());
    for page in others {
        assert_eq!(replay_page(page, 1)["findings"][0]["kind"], "out-of-bounds");
    }
}

#[test]
fn sound_habits_are_tested_and_clean() {
    let Some(folder) = folder() else { return };
    for flags in [
        "-DRESERVES=16",
        "-DHAS_PAGE_MAP",
        "-DNEEDS_ADDRESS=MAP_FIXED",
        "-DNEEDS_ADDRESS=MAP_FIXED_NOREPLACE",
        "-DRUNS_A_PROGRAM",
        "-DIN_FILES",
        "-DLOW",
        "-DADVISES_OWN",
    ] {
        let result = folder.fuzz(&["mapper.c", &format!("--cflags={flags}")], 4, 0);
        assert_eq!(result["verdict"], "clean", "{flags}");
        assert!(!result.to_string().contains("shortcut"), "{result}");
    }
}

#[test]
fn blocks_are_checked_in_a_mapping_that_is_too_vast_for_the_store_to_place() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.write("vast.c", include_str!("vast.c"));
    assert_eq!(folder.fuzz(&["vast.c"], 4, 0)["verdict"], "clean");

    let lines = "alloc a 32M\nalloc b 1\nalloc c 32M\nalloc d 32M\nalloc e 32M\nalloc f 32M";
    folder.write("t", &format!("heapfuzz-trace 1\nheap 256M\n{lines}\n"));
    assert_eq!(folder.json(&["replay", "vast.c", "t"], 0)["ops"], 6);
    let result = folder.json(&["replay", "vast.c", "t", "--cflags=-DOVERLAPS"], 1);
    assert_eq!(result["findings"][0]["kind"], "overlap");
}

#[test]
fn mappings_of_files_count_in_the_quota_and_can_leak() {
    let Some(folder) = folder() else { return };
    let result = replay(&folder, "-DIN_FILES -DLEAKS", "alloc a 100000", 1);
    assert_eq!(result["findings"][0]["kind"], "leak");
    // The fault needs the second block, which the quota refuses.
    let flags = "-DIN_FILES -DADVISES_LIVE=MADV_REMOVE";
    assert_eq!(replay(&folder, flags, "alloc a 700000\nalloc b 700000", 0)["ops"], 2);
    replay(&folder, flags, "alloc a 700000\nalloc b 70000", 1);
}

#[test]
fn advice_that_lets_live_bytes_go_clobbers_them() {
    let Some(folder) = folder() else { return };
    for flags in ["-DADVISES_LIVE=MADV_FREE", "-DADVISES_LIVE=MADV_DONTNEED"] {
        let result = replay(&folder, flags, "alloc a 10000\nalloc b 1", 1);
        assert_eq!(result["findings"][0]["kind"], "clobbered");
    }
}

#[test]
fn mappings_touch_after_adjoin_and_have_gaps_before() {
    let Some(folder) = folder() else { return };
    let (apart, touching) = ("alloc a 8\nalloc b 77", "adjoin\nalloc a 8\nalloc b 77");
    replay(&folder, "-DHARMS_NEIGHBOUR", apart, 0);
    replay(&folder, "-DHARMS_NEIGHBOUR", touching, 1);
    replay(&folder, "-DREADS_BEYOND", apart, 1);
}

#[test]
fn a_fault_that_needs_touching_mappings_is_found_and_exported() {
    let Some(folder) = folder() else { return };
    let subject = ["mapper.c", "--cflags=-DHARMS_NEIGHBOUR"];
    let finding = folder.fuzz(&subject, 300, 1)["findings"][0].take();
    assert_eq!(folder.reproduce(&finding)["kind"], "clobbered");

    folder.write("t", "heapfuzz-trace 3\nheap 1M\nadjoin\nalloc a 8\nalloc b 8\n");
    folder.text(&["export-test", subject[0], "t", subject[1], "--out=bug.c"], 0);
    for (flag, is_fixed) in [("-DHARMS_NEIGHBOUR", false), ("-DFIXED", true)] {
        folder.output(folder.command("cc").args(["bug.c", "mapper.c", "-pthread", flag]), 0);
        let ran = folder.command(folder.path("a.out").to_str().unwrap()).output().unwrap();
        assert_eq!(ran.status.success(), is_fixed, "{ran:?}");
    }
}

#[test]
fn a_hang_in_the_first_allocation_says_so() {
    let Some(folder) = folder() else { return };
    let result = replay(&folder, "-DHANGS", "alloc a 1", 1);
    assert_has(&result["findings"][0]["message"], &["its first allocation"]);
}

#[test]
fn a_call_that_cannot_be_served_is_named_and_leaves_it_untested() {
    let Some(folder) = folder() else { return };
    for (flags, named) in [("-DATTACHES", "`shmat`"), ("-DRESERVES=1000000", "`mmap`")] {
        let fuzzed = folder.fuzz(&["mapper.c", &format!("--cflags={flags}")], 2, 3);
        for result in [fuzzed, replay(&folder, flags, "alloc a 1", 3)] {
            assert_eq!(result["verdict"], "untested");
            assert!(result.to_string().contains(named), "{result}");
        }
    }
}
