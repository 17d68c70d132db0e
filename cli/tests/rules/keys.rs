use crate::{has_cc, heap};

/// It names costs, and a placement, that none of its promises uses.
const EARLIER_PROFILE: &str = "max_align=16 max_size=18446744073709551615 min_heap=64 \
    max_heap=18446744073709551615 heap_align=16 heap_multiple=16 heap_power_of_two=no \
    recovers=full only_splits=no zero_size=no addressable=yes placement=first-fit \
    realloc_in_place=no frees=yes fresh_zero=no panics_on_oom=no min_align=16 threads=no \
    block_overhead=16 granule=16 min_block=32 size_classes=0 capacity_percent=0 capacity_bytes=0 \
    heap_overhead=0 max_exact_fit=0 fit=none min_split=32 fit_margin_percent=0 \
    promised_size=1048576 promised_align=16 promised_blocks=2048 promised_reallocs=none \
    promised_zeroed=no promised_region=18446744073709551615";

#[test]
fn a_key_with_no_effect_is_an_error_that_says_what_it_needs() {
    if !has_cc() {
        return;
    }
    for (file, keys, need) in [
        ("region_list.c", "placement=best-fit", "fit=any-gap"),
        ("region_list.c", "realloc_in_place=yes", "promises_fit"),
        ("region_list.c", "only_splits=yes", "recovers=steady"),
        ("region_list.c", "heap_overhead=16", "capacity_percent"),
        ("region_list.c", "posix=yes", "malloc-style"),
        ("static_list.c", "heap_align=64", "given its regions"),
    ] {
        let result =
            heap(file).contract(keys).json("fuzz", &["--runs=1", "--seed=1"], 2).to_string();
        assert!(result.contains(keys) && result.contains(need), "{result}");
    }
    heap("region_list.c")
        .contract("placement=first-fit fit=any-gap block_overhead=16 granule=16")
        .json("fuzz", &["--runs=1", "--seed=1"], 0);
}

#[test]
fn a_whole_line_from_an_earlier_profile_is_accepted() {
    if !has_cc() {
        return;
    }
    heap("region_list.c").contract(EARLIER_PROFILE).json("fuzz", &["--runs=1", "--seed=1"], 0);
}

#[test]
fn the_keys_must_suit_a_rust_allocator() {
    let status = |subject: &str, keys: &str| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_heapfuzz"));
        command
            .args(["fuzz", subject, "--runs=10", "--contract", keys])
            .output()
            .unwrap()
            .status
            .code()
    };
    assert_eq!(status("locked-hole-list", "zero_size=yes"), Some(2));
    assert_eq!(status("hole-list", "realloc_keeps_align=no"), Some(2));
    assert_eq!(status("talc", "placement=first-fit"), Some(2));
    assert_eq!(status("hole-list", "placement=first-fit"), Some(0));
}
