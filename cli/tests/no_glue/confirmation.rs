//! No shortcut of the search makes a finding.

use serde_json::Value;

use crate::Folder;

fn fuzz_slots(flags: &str, status: i32) -> Option<Value> {
    let folder = Folder::with_cc()?;
    folder.write("slots.c", include_str!("slots.c"));
    Some(folder.fuzz(&["slots.c", &format!("--cflags={flags}")], 40, status))
}

#[track_caller]
fn assert_says(result: &Value, text: &str, is_said: bool) {
    assert_eq!(result.to_string().contains(text), is_said, "{text} in {result}");
}

#[test]
fn a_heap_that_only_prints_and_aborts_keeps_its_shortcut() {
    let Some(result) = fuzz_slots("-DPLAIN", 0) else { return };
    assert_says(&result, "a new process", false);
    assert_says(&result, "shortcut", false);
}

#[test]
fn imports_show_state_outside_the_segment() {
    for flags in ["-DIN_LIBC", "-DGUARDED"] {
        let Some(result) = fuzz_slots(flags, 0) else { return };
        assert_eq!(result["verdict"], "clean");
        assert_says(&result, "shortcut", false);
    }
}

#[test]
fn a_crash_that_needs_the_segment_copied_back_is_withdrawn() {
    let Some(result) = fuzz_slots("-DIN_LIBC_UNSEEN", 0) else { return };
    assert_eq!((&result["verdict"], &result["runs"]), (&"clean".into(), &40.into()));
    assert_says(&result, "copying its segment back", true);
}

#[test]
fn a_lost_slot_is_found_wherever_the_state_is() {
    for flags in ["-DLEAKS", "-DLEAKS -DIN_LIBC", "-DLEAKS -DIN_LIBC_UNSEEN"] {
        let Some(result) = fuzz_slots(flags, 1) else { return };
        assert_eq!(result["findings"][0]["kind"], "leak", "{flags}");
    }
}

#[test]
fn a_crash_that_needs_a_hint_ignored_is_withdrawn() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.write("mapper.c", include_str!("mapper.c"));
    folder.write("t", "heapfuzz-trace 1\nheap 1M\nalloc a 1\n");
    let result = folder.json(&["replay", "mapper.c", "t", "--cflags=-DNEEDS_ADDRESS=0"], 0);
    assert_eq!(result["ops"], 1);
    assert_says(&result, "ignored a hint", true);
}
