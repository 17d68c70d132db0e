//! The tests that need Linux, where a library can have a static heap.
#![cfg(target_os = "linux")]

use crate::Plugin;
use crate::profile::assert_keeps;

#[test]
fn a_static_array_that_loses_capacity_is_a_finding() {
    let keys = "capacity_percent=0 granule=8 fit=any-gap promised_reallocs=any";
    let contract = assert_keeps(&Plugin::compile("extents.c", &[]), keys);
    for fault in [
        "USES_HALF",
        "NEVER_SPLITS",
        "FIRST_FREE_ONLY",
        "REFUSES_EXACT_FIT",
        "REFUSES_ALIGNMENTS",
        "REFUSES_REALLOCS",
    ] {
        let arguments = ["--seed=2", "--jobs=1", "--runs=2000", "--contract", &contract];
        let result = Plugin::compile("extents.c", &[fault]).run("fuzz", &arguments, 1);
        let finding = &result["findings"][0];
        let is_small = finding["trace_ops"].as_u64().unwrap() <= 6;
        assert!(finding["kind"] == "false-oom" && is_small, "{fault}: {}", finding["report"]);
    }
}
