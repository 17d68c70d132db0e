use crate::{Desk, text};

#[test]
fn under_fuzzing() {
    let desk = Desk::new();
    let result = desk.json("fuzz --all --seed 1 --runs 500", 0);
    assert_eq!(result["verdict"], "clean");
    assert_eq!(result["runs"], 500 * desk.subjects(false).len());
    assert!(result["ops"].as_u64().unwrap() > 100_000, "{result}");
}

#[test]
fn under_break_heap() {
    let desk = Desk::new();
    for subject in desk.subjects(false) {
        let result = desk.json(&format!("break-heap {}", text(&subject["name"])), 0);
        assert!(result["ops"].as_u64().unwrap() > 10, "{subject}: {result}");
    }
}

#[test]
fn the_most_regions_that_a_trace_may_have_are_run() {
    let desk = crate::Desk::new();
    desk.write("t", format!("heapfuzz-trace 1\nheap 4K\n{}", "region 4K\n".repeat(4095)));
    assert_eq!(desk.json("replay talc t", 0)["ops"], 4095);
}
