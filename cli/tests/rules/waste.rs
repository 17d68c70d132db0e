use crate::{has_cc, heap};

#[test]
fn a_block_that_keeps_most_of_its_gap_is_a_false_oom() {
    if !has_cc() {
        return;
    }
    let greedy = || heap("region_list.c").define("KEEPS_MOST_OF_GAP");
    greedy().assert_finds("false-oom");
    greedy().contract("splits=no").assert_clean();
}

#[test]
fn so_is_a_realloc_that_keeps_its_neighbour() {
    if !has_cc() {
        return;
    }
    heap("static_list.c").define("REALLOC_KEEPS_GAP").assert_finds("false-oom");
}

#[test]
fn a_freed_block_that_is_reused_whole_is_a_warning() {
    if !has_cc() {
        return;
    }
    let warnings = |keys: &str| {
        let reuser = heap("region_list.c").define("REUSES_WHOLE").contract(keys);
        let lines = "heapfuzz-trace 1\nheap 64K\nalloc a 65000\nfree a\nalloc b 8\nalloc c 1000";
        std::fs::write(reuser.folder.path().join("t"), lines).unwrap();
        reuser.json("replay", &["t"], 0)["warnings"].to_string()
    };
    assert!(warnings("splits=yes").contains("took the whole of a freed one"));
    assert_eq!(warnings("splits=no"), "[]");
}

#[test]
fn pools_and_pages_are_no_waste() {
    if !has_cc() {
        return;
    }
    for design in ["PAGE_FOR_EACH_BLOCK", "FALLS_BACK", "PAGE_FOR_EACH_SIZE", "SMALL_TABLE"] {
        let pool = heap("pools.c").define(&format!("DESIGN={design}"));
        assert!(!pool.assert_clean()["warnings"].to_string().contains("splits"), "{design}");
    }
}

#[test]
fn a_profile_reports_waste_and_gives_no_contract() {
    if !has_cc() {
        return;
    }
    let profile = heap("region_list.c").define("KEEPS_MOST_OF_GAP").json("profile", &[], 1);
    assert_eq!(profile["findings"][0]["kind"], "false-oom");
    assert!(profile["contract"].is_null());
}
