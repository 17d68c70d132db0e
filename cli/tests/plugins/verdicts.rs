//! A verdict says no more, and no less, than what was tested.

use serde_json::Value;

use crate::{LAZY, Plugin};

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[test]
fn refusing_everything_is_untested() {
    assert_eq!(Plugin::compile("bump.c", &["REFUSES=1"]).fuzz("100", 3)["verdict"], "untested");
}

#[test]
fn refusing_every_alignment_is_a_warning() {
    let warnings =
        Plugin::compile("bump.c", &["REFUSES=align>1"]).fuzz("500", 0)["warnings"].take();
    assert!(warnings.to_string().contains("alignment over 1 was never granted"), "{warnings}");
}

#[test]
fn a_size_that_wraps_is_asked_for() {
    let finding = Plugin::compile("next_fit.c", &["WRAPS"]).assert_finds("out-of-bounds", 1);
    assert!(text(&finding["report"]).contains("alloc a 1844674407370955"), "{finding}");
}

#[test]
fn an_init_that_keeps_old_state_is_named() {
    let found = Plugin::compile("next_fit.c", &["KEEPS_OLD_LIST"]).fuzz("500", 1);
    let report = text(&found["findings"][0]["report"]);
    assert!(report.contains("does not reset"), "{report}");
}

#[test]
fn a_failure_to_merge_gives_the_contract_that_accepts_it() {
    let plugin = Plugin::compile("lazy.c", &[LAZY, "NEVER_MERGES"]);
    let found = plugin.fuzz("100", 1);
    let report = text(&found["findings"][0]["report"]);
    assert!(report.contains("recovers=steady"), "{report}");
    plugin.run("fuzz", &["--runs=100", "--contract=recovers=steady"], 0);
    assert_eq!(plugin.run("fuzz", &["--runs=100", "--ignore=leak"], 0)["ignored"][0], "leak");
}

#[test]
fn the_search_goes_on_behind_a_failure_to_merge() {
    let switches = [LAZY, "NEVER_MERGES", "BY_SIZE", "DROPS_ONE_SIZE"];
    let found = Plugin::compile("lazy.c", &switches).fuzz("1000", 1);
    let messages = found["findings"].as_array().unwrap().iter().map(|all| text(&all["message"]));
    assert!(messages.into_iter().any(|message| !message.contains("do not merge")), "{found}");
}

#[test]
fn an_assertion_that_spins_shrinks_to_its_own_line() {
    let plugin = Plugin::compile("bump.c", &["MISBEHAVE=for (;;) {}"]);
    let found = plugin.run("fuzz", &["--seed=1", "--jobs=1", "--runs=100", "--timeout=100ms"], 1);
    let report = text(&found["findings"][0]["report"]);
    assert!(found["findings"][0]["trace_ops"].as_u64() <= Some(2), "{report}");
    assert!(report.lines().any(|line| line.contains("free a") && line.contains("<==")), "{report}");
}
