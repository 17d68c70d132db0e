//! `explain` on recorded logs and on the catalog.

use serde_json::Value;

use crate::{Folder, pinned_log};

fn total(bytes: &Value) -> u64 {
    ["live", "overhead", "free", "lost"].iter().map(|key| bytes[key].as_u64().unwrap()).sum()
}

#[test]
fn every_tools_log_of_a_leak_names_its_origin() {
    // All but mtrace also see the C++ runtime's own block of 71 KiB.
    for (log, heap, origin) in [
        ("server.mtrace", "100K", "./server:(server::open_session(int)+"),
        ("server.heaptrack.zst", "180K", "server::open_session(int) at ./server.cpp:6"),
        ("server.heaptrack-raw", "180K", "./server:[0x"),
        ("server.valgrind", "180K", "blocks of 2,000 to 2,300 bytes"),
    ] {
        let run = Folder::with_sample(log).run(&format!("explain hole-list {log} --heap {heap}"));
        let text = run.exits(1).stdout;
        assert!(text.starts_with("program-leak") && text.contains(origin), "{text}");
    }
}

#[test]
fn a_log_torn_before_the_failure_has_the_same_cause() {
    let folder = Folder::with_sample("server.mtrace");
    let log = folder.read("server.mtrace");
    let torn = &log.as_bytes()[..log.len() * 3 / 4 / 512 * 512];
    let found = folder.pipe(torn, "explain hole-list - --heap 64K --json").exits(1).json();
    assert_eq!(found["cause"], "program-leak");
    assert!(found["notes"].to_string().contains("cut short"));
}

#[test]
fn without_a_heap_it_reports_on_the_smallest() {
    let folder = Folder::with_sample("server.mtrace");
    let found = folder.run("explain best-fit server.mtrace --json").exits(0).json();
    assert_eq!((&found["cause"], &found["heap"]), (&"fits".into(), &found["min_heap"]));
    assert_eq!(found["below_min_heap"]["cause"], "program-leak");
    folder.run(&format!("explain best-fit server.mtrace --heap {}", found["min_heap"])).exits(0);
    folder
        .run(&format!("explain best-fit server.mtrace --heap {}", found["refused_heap"]))
        .exits(1);
}

#[test]
fn a_comparison_accounts_for_every_general_purpose_allocator() {
    let folder = Folder::with_sample("server.mtrace");
    let found =
        folder.run("explain buddy server.mtrace --heap 100000 --compare --json").exits(1).json();
    let rows = found["comparison"].as_array().unwrap();
    let names: Vec<&str> = rows.iter().map(|row| row["subject"].as_str().unwrap()).collect();
    assert_eq!(names[..4], ["buddy", "hole-list", "best-fit", "slab-heap"]);
    assert!(!names.contains(&"slab") && !names.contains(&"leaky-hole-list"));
    for row in rows {
        assert_eq!(
            (total(&row["bytes"]), &row["cause"]),
            (100_000, &"program-leak".into()),
            "{row}"
        );
    }
}

#[test]
fn the_trace_of_break_heap_is_an_allocator_leak() {
    let folder = Folder::new();
    let finding = folder.run("break-heap leaky-hole-list --heap 4K --json").exits(1).json();
    let trace = finding["findings"][0]["trace"].as_str().unwrap();
    let found = folder.run(&format!("explain leaky-hole-list {trace} --json")).exits(1).json();
    assert_eq!((&found["cause"], total(&found["bytes"])), (&"allocator-leak".into(), 4096));
    assert_eq!(found["bytes"]["lost"], finding["findings"][0]["lost_bytes"]);
    assert_eq!(folder.run(&format!("explain hole-list {trace} --json")).json()["bytes"]["lost"], 0);
}

#[test]
fn a_slab_does_not_support_a_large_request() {
    let found =
        Folder::with_sample("tour.mtrace").run("explain slab tour.mtrace --json").exits(1).json();
    assert_eq!(
        (&found["cause"], &found["min_heap"]),
        (&"unsupported-request".into(), &Value::Null)
    );
}

#[test]
fn fragmentation_is_told_with_its_pins() {
    let log = pinned_log("cache:[0x2a]");
    let text =
        Folder::new().pipe(log.as_bytes(), "explain hole-list - --heap 100K").exits(1).stdout;
    for expected in [
        "fragmentation  hole-list on a heap of 102,400 bytes (100 KiB) refuses line 301 of",
        "program-leak: Blocks that are never freed",
        "free       96,000   93.8%  largest piece 960",
        "but for 4 blocks, of 256 bytes in all",
        "64 bytes at offset 960, allocated on line 2 by cache:[0x2a], never freed",
    ] {
        assert!(text.contains(expected), "{text} lacks {expected:?}");
    }
}

/// Two boots of a device with headers of 24 bytes. A leak fills its heap in the first.
fn console_capture() -> String {
    let block = |n: usize| format!("I ({n}) heap: @ topic + {:#x} 0x28\r\n", 0x2000_0018 + 64 * n);
    let leak: String = (0..64).map(block).collect();
    format!("= Start\r\n{leak}I (99) heap: @ topic + 0x0 0x28\r\n= Start\r\n{}", block(0))
}

#[test]
fn a_log_by_itself_is_explained_at_its_last_failure() {
    let folder = Folder::new().with("log", console_capture());
    let text = folder.run("explain log --html page.html").exits(1).stdout;
    assert!(text.starts_with("program-leak  the request on line 66 of log failed"), "{text}");
    for shown in [text, folder.read("page.html")] {
        assert!(shown.contains("a header of 24 bytes") && shown.contains("boot 1 of 2"), "{shown}");
    }
    assert!(folder.read("page.html").contains("The heap by address over time"));
    let found = folder.run("explain --heap 4K log --json").exits(1).json();
    assert_eq!((&found["leaks"][0]["site"], total(&found["bytes"])), (&"topic".into(), 4096));
    assert_eq!(folder.run("explain log --boot 2 --json").exits(0).json()["cause"], "fits");
    assert_eq!(folder.run("stats log --json").json()["allocations"], 1);
    folder.run("explain log --boot 3").refuses("holds 2 boots");
    folder.run("explain hole-list").refuses("give the LOG");
}

#[test]
fn a_subject_that_copes_says_first_that_the_device_failed() {
    let folder = Folder::new().with("log", console_capture());
    let text = folder.run("explain hole-list log --heap 4K").exits(0).stdout;
    assert!(text.starts_with("The device failed in the logged run, by program-leak"), "{text}");
    let found = folder.run("explain hole-list log --heap 4K --json").json();
    assert_eq!(
        (&found["cause"], &found["logged"]["cause"]),
        (&"fits".into(), &"program-leak".into())
    );
}

#[test]
fn a_failure_with_no_size_is_replayed_with_the_least_that_can_have_failed() {
    // Every second block is freed, so the widest gap has 128 bytes.
    let address = |index: u32| 0x2000_0000 + 128 * index;
    let allocations = (0..32).map(|index| format!("+ {:#x} 0x80\n", address(index)));
    let frees = (0..16).map(|index| format!("- {:#x}\n", address(2 * index)));
    let log: String = allocations.chain(frees).collect();
    let folder = Folder::new().with("log", log + "+ 0x0 0x0\n");
    for arguments in ["log", "hole-list log"] {
        let command = format!("explain {arguments} --heap 4K");
        let found = folder.run(&format!("{command} --json")).exits(1).json();
        assert_eq!(found["cause"], "fragmentation", "{found}");
        assert_eq!(found["failure"]["size"], 129, "{found}");
        assert_eq!(found["failure"]["size_is_assumed"], true);
        assert!(folder.run(&command).stdout.contains("at least 129 bytes"));
    }
    folder.run("explain log hole-list").refuses("name it before the LOG");
}
