use crate::{Desk, PADDING_LEAK};

#[test]
fn another_trace_gets_another_name_and_the_same_trace_the_same() {
    let desk = Desk::new();
    desk.write("out/leaky-hole-list-leak.trace", "mine");
    for _ in 0..2 {
        let result = desk.json("fuzz leaky-hole-list --seed 1 --out out", 1);
        assert_eq!(result["findings"][0]["trace"], "out/leaky-hole-list-leak-2.trace");
    }
    assert_eq!(desk.read("out/leaky-hole-list-leak.trace"), "mine");
    assert_eq!(std::fs::read_dir(desk.0.path().join("out")).unwrap().count(), 2);
}

#[test]
fn shrinking_onto_the_input_keeps_both() {
    let desk = Desk::new();
    let result =
        desk.write("t.trace", PADDING_LEAK).json("shrink leaky-hole-list t.trace --out t.trace", 1);
    assert_eq!(result["findings"][0]["trace"], "t-2.trace");
    assert_eq!(desk.read("t.trace"), PADDING_LEAK);
    desk.run("export-test leaky-hole-list t.trace --out t.trace", 2);
    assert_eq!(desk.read("t.trace"), PADDING_LEAK);
}

#[test]
fn a_finding_that_cannot_be_saved_is_printed_whole() {
    let desk = Desk::new();
    let (out, err) = desk.write("t", PADDING_LEAK).run("shrink leaky-hole-list t --out t/below", 1);
    assert!(err.contains("cannot save") && out.contains("alloc a 1"), "{out}{err}");
}

#[test]
fn a_finding_becomes_a_regression_file() {
    let desk = Desk::new();
    desk.write("t", PADDING_LEAK).run("regress leaky-hole-list t", 0);
    let saved = desk.read("regressions/leaky-hole-list-leak.trace");
    assert!(
        saved.ends_with("subject leaky-hole-list\nexpect leak\nheap 24\nalloc a 1\n"),
        "{saved}"
    );
}
