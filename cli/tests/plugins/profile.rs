//! `profile`, and the promises of capacity, on heaps with no hooks.

use std::fs;

use crate::Plugin;

/// Profiles the heap, and fuzzes it under that contract with another seed.
#[track_caller]
pub fn assert_keeps(plugin: &Plugin, keys: &str) -> String {
    let profile = plugin.run("profile", &["--seed=1"], 0);
    let contract = profile["contract"].as_str().unwrap();
    for key in keys.split(' ') {
        assert!(contract.split(' ').any(|word| word == key), "no {key} in {contract}");
    }
    let runs = if keys.contains("steady") { "--runs=200" } else { "--runs=2000" };
    plugin.run("fuzz", &["--seed=2", "--jobs=1", runs, "--contract", contract], 0);
    contract.into()
}

#[test]
fn bins_need_a_margin_and_a_seed_gives_one_contract() {
    let plugin = Plugin::compile("tags.c", &["BINS"]);
    let keys = "block_overhead=16 min_block=32 fit=any-gap fit_margin_percent=50 placement=any";
    let contract = assert_keeps(&plugin, keys);
    // What was promised before is measured anew.
    let again = ["--seed=1", "--contract", "max_exact_fit=9999 granule=1"];
    assert_eq!(plugin.run("profile", &again, 0)["contract"], contract);
}

#[test]
fn a_bump_allocator_promises_capacity_alone() {
    assert_keeps(&Plugin::compile("bump.c", &[]), "capacity_percent=100 max_exact_fit=0 fit=none");
}

#[test]
fn slabs_that_keep_their_pages_are_steady() {
    assert_keeps(&Plugin::compile("pages.c", &["KEEPS_PAGES"]), "recovers=steady size_classes=1");
}

/// The heap has 16 bytes of header and rounds to 16, and takes blocks from the top down.
#[test]
fn each_key_is_checked_on_its_own() {
    let plugin = Plugin::compile("next_fit.c", &[]);
    let costs = "block_overhead=16 granule=16 min_block=32";
    let full = "heap 256; alloc a 48; alloc b 48; alloc c 112";
    let two_gaps = "heap 1K; alloc a 200; alloc b 16; alloc c 100; alloc d 16; free a; free c";
    for (keys, lines, kind) in [
        ("capacity_percent=100", "heap 256; alloc a 16; alloc b 16 align 32", None),
        (
            "capacity_percent=100 promised_align=32",
            "heap 1K; alloc a 16 align 32",
            Some("false-oom"),
        ),
        (
            "capacity_bytes=1024 promised_align=32",
            "heap 1K; alloc a 16 align 32",
            Some("false-oom"),
        ),
        ("capacity_bytes=200 promised_align=32", "heap 1K; alloc a 16 align 32", None),
        ("promised_region=8", "heap 8; alloc a 1", Some("false-oom")),
        ("promised_region=9", "heap 8; alloc a 1", None),
        ("promised_region=4 capacity_bytes=7", "heap 8; alloc a 1", None),
        ("max_exact_fit=48", &format!("{full}; free b; alloc d 49; alloc e 48; alloc f 48"), None),
        ("fit=any-gap", &format!("{full}; free a; free b; alloc d 113"), None),
        ("fit=any-gap block_overhead=0", &format!("{full}; free b; alloc d 64"), Some("false-oom")),
        ("fit=freed-block block_overhead=0", &format!("{full}; free b; alloc d 64"), None),
        ("fit=any-gap", &format!("{two_gaps}; alloc e 50"), None),
        (
            "fit=any-gap capacity_percent=100 placement=first-fit",
            &format!("{two_gaps}; alloc e 50"),
            Some("broken-policy"),
        ),
    ] {
        let trace = format!("heapfuzz-trace 1\n{}\n", lines.replace(';', "\n"));
        fs::write(plugin.path("t"), trace).unwrap();
        let arguments = ["t", "--contract", &format!("{costs} {keys}")];
        let result = plugin.run("replay", &arguments, kind.is_some().into());
        assert_eq!(result["findings"][0]["kind"].as_str(), kind, "{keys}: {lines}");
    }
}

#[test]
fn impossible_promises_are_named() {
    let plugin = Plugin::compile("bump.c", &[]);
    for keys in
        ["capacity_percent=101", "granule=0", "size_classes=3", "promised_align=0", "fit=all"]
    {
        let result = plugin.run("profile", &["--contract", keys], 2);
        assert!(result["error"].as_str().unwrap().contains(keys.split('=').next().unwrap()));
    }
}

#[test]
fn a_heap_that_grants_nothing_has_no_profile() {
    let plugin = Plugin::compile("tags.c", &[r#"CONTRACT="max_heap=16""#]);
    let profile = plugin.run("profile", &[], 3);
    assert!(profile["verdict"] == "untested" && profile["contract"].is_null());
}
