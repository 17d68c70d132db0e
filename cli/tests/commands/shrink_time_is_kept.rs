use crate::{Desk, text};

/// It is far too short for any run, so the result does not depend on the machine.
#[test]
fn a_finding_stands_when_its_time_runs_out() {
    let desk = Desk::new();
    let result = desk.json("fuzz leaky-hole-list --seed 1 --jobs 1 --shrink-time 1ns", 1);
    let finding = &result["findings"][0];
    let report = text(&finding["report"]).replace('\n', " ");
    assert!(report.contains("not shrunk: the time for this finding"), "{report}");
    let trace = text(&finding["trace"]);
    desk.run(&format!("replay leaky-hole-list {trace}"), 1);

    let shrunk = desk.json(&format!("shrink leaky-hole-list {trace} --shrink-time 1h"), 1);
    assert!(shrunk["findings"][0]["trace_ops"].as_u64() < finding["trace_ops"].as_u64());
}
