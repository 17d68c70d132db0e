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
