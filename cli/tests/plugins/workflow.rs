//! From a finding to its fix, with only the three required functions and state in globals.

use std::process::Command;

use crate::Plugin;

fn leaky() -> Plugin {
    Plugin::compile("next_fit.c", &["FORGETS_ONE_UNIT"])
}

const LONG: &str = "heapfuzz-trace 1\nheap 1024\nalloc a 100\nalloc b 48\nalloc c 200\nfree b\n\
                    alloc d 560\nalloc e 32\nalloc f 16\nfree a\n";

#[test]
fn it_is_fuzzed_shrunk_and_replayed() {
    let plugin = leaky();
    assert_eq!(plugin.assert_finds("leak", 1)["lost_bytes"], 16);

    std::fs::write(plugin.path("long.trace"), LONG).unwrap();
    let shrunk = plugin.run("shrink", &["long.trace", "--out=short.trace"], 1);
    assert_eq!(shrunk["findings"][0]["trace_ops"], 1);
    assert_eq!(plugin.run("replay", &["short.trace"], 1)["findings"][0]["kind"], "leak");

    let fixed = Plugin::compile("next_fit.c", &[]);
    fixed.run("replay", &[plugin.path("short.trace").to_str().unwrap()], 0);
    fixed.fuzz("500", 0);
}

#[test]
fn its_exported_test_fails_until_it_is_fixed() {
    let plugin = leaky();
    let finding = plugin.assert_finds("leak", 1);
    plugin.run("export-test", &[finding["trace"].as_str().unwrap(), "--out=bug.rs"], 0);
    let shell = |line: &str| {
        Command::new("sh").args(["-c", line]).current_dir(plugin.path("")).output().unwrap()
    };
    let source = std::fs::read_to_string(plugin.path("bug.rs")).unwrap();
    let hint = source.lines().find_map(|line| line.split_once("for example: ")).unwrap().1;
    let built = shell(&hint.replace("this.rs", "bug.rs").replace("allocator.so", "heap.so"));
    assert!(
        built.status.success() && built.stderr.is_empty(),
        "{}",
        String::from_utf8_lossy(&built.stderr)
    );
    assert!(String::from_utf8_lossy(&shell("./bug").stdout).contains("can no longer be had"));
    std::fs::copy(Plugin::compile("next_fit.c", &[]).path("heap.so"), plugin.path("heap.so"))
        .unwrap();
    assert!(shell("./bug").status.success());
}

#[test]
fn the_suggested_command_works_whatever_the_path() {
    for name in ["my heap's \"$(best)\" #1.so", "line\nbreak.so"] {
        let mut plugin = leaky();
        std::fs::rename(plugin.path(&plugin.name), plugin.path(name)).unwrap();
        plugin.name = name.into();
        let finding = plugin.assert_finds("leak", 1);
        let mut shell = Command::new("bash");
        shell.args(["-c", finding["reproduce"].as_str().unwrap()]).current_dir(plugin.path(""));
        assert_eq!(shell.output().unwrap().status.code(), Some(1), "{finding}");
    }
}
