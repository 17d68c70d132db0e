//! A finding as a Rust `#[test]`: the trace as calls, the subject's adapter, and a small checker.

use super::plan::{Ending, Plan};
use super::steps::{Expect, Step};
use super::template::{indented, needed_parts};
use crate::error::Error;
use crate::finding::Finding;
use crate::format::rust::{FREE, expression, racing_call};
use crate::memory::GAP_BELOW;
use crate::model::{Op, Trace};
use crate::subject::Subject;
use crate::text::printable;

const CHECKER: &str = concat!(include_str!("checker.rs.txt"), include_str!("system.rs.txt"));

fn block(opening: String, inner: Vec<String>, closing: &str) -> Vec<String> {
    [opening].into_iter().chain(indented(inner)).chain([closing.into()]).collect()
}

fn call(op: Op, expect: Expect, plan: &Plan) -> Vec<String> {
    let (run, number) = (expression(op, &plan.contract), op.block().unwrap_or(0));
    match expect {
        Expect::Nothing => vec![format!("{run};")],
        Expect::Granted => {
            let recovery = plan.contract.has_backing.then(|| "t.fail(0);".into());
            recovery
                .into_iter()
                .chain([format!("assert!({run}, \"this must not be refused\");")])
                .collect()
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

fn statements(steps: &[Step], plan: &Plan) -> Vec<String> {
    let lines = |step: &Step| match step {
        Step::Call(op, expect) => call(*op, *expect, plan),
        Step::Release(number) => vec![format!("t.release({number});")],
        Step::FreeReleased(number) => vec![format!("t.free_released({number}, {FREE});")],
        Step::OnThread(thread, steps) => {
            block(format!("t.on_thread({thread}, |t| {{"), statements(steps, plan), "});")
        }
        Step::Exit(thread) => vec![format!("t.end_thread({thread});")],
        Step::Race(parts) => {
            let part = |(thread, ops): (&u8, &Vec<Op>)| {
                let calls: Vec<String> = ops.iter().map(|&op| racing_call(op)).collect();
                format!("({thread}, &[{}]),", calls.join(", "))
            };
            block("t.race(&[".into(), parts.iter().map(part).collect(), "]);")
        }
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
            let growth = growth.map(|bytes| format!(" {bytes},")).unwrap_or_default();
            let method = if growth.is_empty() { "repeat" } else { "repeat_within" };
            block(format!("t.{method}({count},{growth} |t| {{"), statements(steps, plan), "});")
        }
        Ending::Count(method, right) => vec![
            format!("let count = RegionAllocator::{method}(&*t.heap).unwrap();"),
            format!("assert!(({right:?}).contains(&count), \"{method} is {{count}}\");"),
        ],
        Ending::AskCounts => ["free", "overhead", "used", "total", "min_free"]
            .map(|count| format!("RegionAllocator::{count}_bytes(&*t.heap);"))
            .into(),
        Ending::Audit(offset) => vec![format!("t.check_walk({offset:?});")],
        Ending::WalkAsAtFirst => {
            vec!["assert_eq!(t.walked(), at_first, \"the walk has not come back\");".into()]
        }
    }
}

fn test_body(plan: &Plan) -> Vec<String> {
    let (size, offset) = (plan.script.heap.size, plan.script.heap.offset);
    let declined = if plan.needs_heap { "panic!(\"the heap was declined\")" } else { "return" };
    let mut lines = Vec::new();
    lines.extend(plan.may_hang.then(|| "let _limit = time_limit(10);".into()));
    lines.push(format!("let Some(mut t) = Checked::new({size}, {offset}) else {{ {declined} }};"));
    if plan.script.ops.iter().any(|op| matches!(op, Op::AllocAt { .. })) {
        lines.push("let start = t.start();".into());
    }
    if let Ending::WalkAsAtFirst = plan.ending {
        lines.push("let at_first = t.walked();".into());
    }
    lines.extend(statements(&plan.steps, plan).into_iter().chain(ending(plan)));
    lines.push("t.check_memory();".into());
    match plan.attempts {
        1 => lines,
        attempts => block(format!("for _attempt in 0..{attempts} {{"), lines, "}"),
    }
}

fn file(subject: &Subject, plan: &Plan, name: &str) -> String {
    let contract = &plan.contract;
    let body: String = indented(indented(test_body(plan))).map(|line| line + "\n").collect();
    let has_threads =
        ["t.on_thread(", "t.end_thread(", "t.race("].iter().any(|call| body.contains(call));
    let features = [
        ("REGIONS", !contract.owns_memory),
        ("BACKING", contract.has_backing),
        ("THREADS", has_threads),
    ];
    let checker = needed_parts(CHECKER, &features, &body)
        .replace("$SPAN", &format!("{:#x}", if contract.owns_memory { 0 } else { plan.span() }))
        .replace("$SPACING", &format!("{:#x}", plan.region_spacing()))
        .replace("$GAP_BELOW", &format!("{GAP_BELOW:#x}"))
        .replace("$FRESH_ZERO", &contract.fresh_zero.to_string())
        .replace("$LARGEST_FILLED", &plan.largest_filled().to_string())
        .replace("$MIN_ALIGN", &contract.min_align.to_string())
        .replace("$FREES", &contract.frees.to_string())
        .replace("$PANICS_ON_OOM", &contract.panics_on_oom.to_string())
        .replace("$ADDRESSABLE", &contract.addressable.to_string());
    let advice = match contract.has_backing {
        true => {
            "// Keep this test in a file of its own: it limits and measures its process's memory.\n"
        }
        false => "",
    };
    format!(
        "{advice}#![allow(unused, unsafe_op_in_unsafe_fn)]\n\n#[test]\nfn heapfuzz_{name}() {{\n    \
         use checker::*;\n    unsafe {{\n{body}    }}\n}}\n\n{adapter}\nmod checker {{\n{checker}}}\n",
        adapter = subject.source.text(&subject.functions),
    )
}

impl Finding {
    /// The source of a Rust `#[test]` that shows the fault and needs no harness, for a bug report.
    /// Where no such test could fail, the source is a `compile_error!` that says why.
    #[must_use]
    pub fn to_rust_test(&self) -> String {
        self.export_rust()
            .unwrap_or_else(|error| format!("compile_error!({:?});\n", error.to_string()))
    }

    /// The same, with an error in place of the `compile_error!`.
    #[doc(hidden)]
    pub fn export_rust(&self) -> Result<String, Error> {
        let test =
            file(&self.subject, &Plan::showing(self)?, &self.kind().name().replace('-', "_"));
        let (subject, message) = (printable(self.subject()), printable(self.message()));
        Ok(format!("// {} in {subject}, found by heapfuzz:\n// {message}\n{test}", self.kind()))
    }
}

impl Trace {
    /// A test that `subject` grants every request, which shows that its adapter can be exported.
    #[doc(hidden)]
    #[must_use]
    pub fn to_rust_test(&self, subject: &Subject) -> String {
        file(subject, &Plan::granting(&self.script, subject.contract()), "trace")
    }
}
