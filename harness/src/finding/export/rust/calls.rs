//! A plan as the statements of a Rust test, in which `t` is the checker.

use std::collections::BTreeMap;

use crate::finding::export::indented;
use crate::finding::export::plan::{Ending, Plan};
use crate::finding::export::steps::{Expect, Step};
use crate::format::HeapSetup;
use crate::format::rust::{FREE, expression, racing_call};
use crate::model::Op;

fn block(opening: String, inner: Vec<String>, closing: &str) -> Vec<String> {
    let mut lines = vec![opening];
    lines.extend(indented(inner));
    lines.push(closing.into());
    lines
}

fn call(op: Op, expect: Expect, plan: &Plan) -> Vec<String> {
    let run = expression(op, plan.conventions);
    let number = op.block().unwrap_or(0);
    match expect {
        Expect::Nothing => vec![format!("{run};")],
        Expect::Granted => {
            let mut lines = Vec::new();
            if plan.conventions.setup == HeapSetup::Mapped {
                lines.push("t.fail(0);".into());
            }
            lines.push(format!("assert!({run}, \"this must not be refused\");"));
            lines
        }
        Expect::Conforming => {
            let verdict = if plan.contract.posix {
                "assert_eq!(Heap::breach(t.heap()), None);"
            } else {
                "assert_ne!(Heap::breach(t.heap()), Some(Breach::SuccessWithNull));"
            };
            vec![format!("{run};"), verdict.into()]
        }
        Expect::NotAt(offset) => vec![
            format!("{run};"),
            format!("assert_ne!(t.offset({number}), Some({offset}), \"against the policy\");"),
        ],
        Expect::NotCopied(offset) => {
            vec![format!("t.watch({number}, {offset});"), format!("{run};")]
        }
    }
}

fn race(parts: &BTreeMap<u8, Vec<Op>>) -> Vec<String> {
    let mut lines = Vec::new();
    for (thread, ops) in parts {
        let calls = ops.iter().map(|&op| racing_call(op) + ",").collect();
        lines.extend(block(format!("race::Part {{ thread: {thread}, calls: &["), calls, "] },"));
    }
    block("t.race(&[".into(), lines, "]);")
}

fn statements(steps: &[Step], plan: &Plan) -> Vec<String> {
    let lines = |step: &Step| match step {
        Step::Call(op, expect) => call(*op, *expect, plan),
        Step::Release(number) => vec![format!("t.release({number});")],
        Step::FreeReleased(number) => vec![format!("t.free_released({number}, {FREE});")],
        Step::OnThread(thread, steps) => {
            block(format!("t.on_thread({thread}, |t| {{"), statements(steps, plan), "});")
        }
        Step::Exit(thread) => vec![format!("t.end_thread({thread});")],
        Step::Race(parts) => race(parts),
    };
    steps.iter().flat_map(lines).collect()
}

fn ending(plan: &Plan) -> Vec<String> {
    match &plan.ending {
        Ending::Nothing => Vec::new(),
        Ending::Witness(requests) => vec![
            "// Everything is free again, and a new heap grants all of these.".into(),
            format!("t.expect_all(&{requests:?});"),
        ],
        Ending::Rounds { steps, count, growth } => {
            let opening = match growth {
                Some(bytes) => format!("t.repeat_within({count}, {bytes}, |t| {{"),
                None => format!("t.repeat({count}, |t| {{"),
            };
            block(opening, statements(steps, plan), "});")
        }
        Ending::Count(method, right) => vec![
            format!("let count = Heap::{method}(t.heap()).unwrap();"),
            format!("assert!(({right:?}).contains(&count), \"{method} is {{count}}\");"),
        ],
        Ending::AskCounts => ["free", "overhead", "used", "total", "min_free"]
            .map(|count| format!("Heap::{count}_bytes(t.heap());"))
            .into(),
        Ending::Audit(offset) => vec![format!("t.check_walk({offset:?});")],
        Ending::WalkAsAtFirst => {
            vec!["assert_eq!(t.walked(), at_first, \"the walk has not come back\");".into()]
        }
    }
}

fn attempt(plan: &Plan) -> Vec<String> {
    let mut lines = Vec::new();
    if plan.may_hang {
        lines.push("let _limit = time::time_limit(10);".into());
    }
    let heap = plan.script.heap;
    let declined = if plan.needs_heap { "panic!(\"the heap was declined\")" } else { "return" };
    lines.push(format!(
        "let Some(mut t) = Checked::new({}, {}) else {{ {declined} }};",
        heap.size, heap.offset
    ));
    if plan.script.ops.iter().any(|op| matches!(op, Op::AllocAt { .. })) {
        lines.push("let start = t.start();".into());
    }
    if let Ending::WalkAsAtFirst = plan.ending {
        lines.push("let at_first = t.walked();".into());
    }
    lines.extend(statements(&plan.steps, plan));
    lines.extend(ending(plan));
    lines.push("t.check_memory();".into());
    lines
}

/// What stands in the test's function, with a newline after each line.
pub(super) fn test_body(plan: &Plan) -> String {
    let mut lines = attempt(plan);
    if plan.attempts > 1 {
        lines = block(format!("for _attempt in 0..{} {{", plan.attempts), lines, "}");
    }
    indented(block("unsafe {".into(), lines, "}")).join("\n") + "\n"
}
