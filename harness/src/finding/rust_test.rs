//! A finding as a Rust `#[test]` that needs only the allocator.
//!
//! The test has three parts: the trace as calls, the subject's adapter, and a small checker.

use super::Finding;
use crate::exec::{Effect, Evidence, Stage};
use crate::format::rust::expression;
use crate::memory::{GAP_BELOW, REGION_SPACING};
use crate::model::{Call, Kind, Op, Script, Side, Trace};
use crate::subject::Subject;
use crate::text::printable;

/// A line `//@ NAME` starts a part that is kept only if the test calls `NAME(`.
const CHECKER: &str = include_str!("checker.rs.txt");

/// The statements that run the trace and then show the fault.
fn statements(finding: &Finding) -> Vec<String> {
    let (fault, diagnosis) = (&finding.fault, &finding.diagnosis);
    let ops = &diagnosis.script.ops;
    let last = match fault.stage {
        Stage::Op(index) if fault.kind != Kind::Leak || fault.evidence == Evidence::Refusal => {
            index + 1
        }
        Stage::Drain(_) if fault.kind != Kind::Leak => {
            diagnosis.guilty.map_or(ops.len(), |guilty| guilty + 1)
        }
        Stage::Build => 0,
        _ => ops.len(),
    };
    let skipped = |index: usize| {
        diagnosis.notes.get(index).is_some_and(|note| matches!(note.effect, Effect::Skipped(_)))
    };
    let mut lines: Vec<String> = (0..last.min(ops.len()))
        .filter(|&index| !skipped(index))
        .map(|index| format!("{};", expression(ops[index])))
        .collect();
    let last_op = last.checked_sub(1).map(|index| ops[index]);
    match (&fault.evidence, fault.kind) {
        (Evidence::Witness { requests, .. }, _) => {
            lines.push("// Everything is free again, and a new heap grants all of these.".into());
            lines.push(format!("t.expect_all(&{requests:?});"));
        }
        (Evidence::Dry { rounds, kept, .. }, _) => {
            lines[*kept..].iter_mut().for_each(|line| line.insert_str(0, "    "));
            lines.insert(*kept, format!("t.repeat({rounds}, |t| {{"));
            lines.push("});".into());
        }
        (Evidence::Refusal, _) => {
            lines.pop();
            lines.extend(
                last_op.map(|op| {
                    format!("assert!({}, \"this fits, but was refused\");", expression(op))
                }),
            );
        }
        (Evidence::Placement(offset), _) => {
            let block = last_op.and_then(Op::block).unwrap_or(0);
            lines.push(format!(
                "assert_ne!(t.offset({block}), Some({offset}), \"against the policy\");"
            ));
        }
        (Evidence::Copied { offset }, _) => {
            let block = last_op.and_then(Op::block).unwrap_or(0);
            lines.insert(lines.len() - 1, format!("let beyond = t.bytes_at({block}, {offset});"));
            lines.push(format!("assert_ne!(t.bytes_at({block}, {offset}), beyond, \"these lay beyond the old block\");"));
        }
        (Evidence::Count(method, right), _) => {
            lines.push(format!("let count = RegionAllocator::{method}(&*t.heap).unwrap();"));
            lines
                .push(format!("assert!(({right:?}).contains(&count), \"{method} is {{count}}\");"));
        }
        (Evidence::Died(Call::Count), _) => {
            lines.push("RegionAllocator::free_bytes(&*t.heap);".into())
        }
        (Evidence::Died(Call::Walk | Call::SelfCheck), _) | (Evidence::Audit, Kind::WrongStats) => {
            lines.push("t.check_walk(None);".into());
        }
        (Evidence::Audit, Kind::Leak) => {
            lines.push(format!("t.check_walk({:?});", fault.bytes.first().map(|lost| lost.start)));
        }
        _ => {}
    }
    lines
}

/// A power of two that holds every region, and is as aligned as any request that can be met.
fn span(script: &Script, region_align: usize) -> usize {
    let gap = 4 * REGION_SPACING + region_align;
    let needed = |mut op: Op| match op {
        Op::Region(shape, Side::Above) => (gap + shape.offset + shape.size, 0),
        Op::Region(shape, Side::Below) => (GAP_BELOW + gap + shape.offset + shape.size, 0),
        Op::Extend { by } => (by, 0),
        _ => (0, op.align_mut().map_or(0, |align| align.bytes())),
    };
    let bytes = script.heap.offset
        + script.heap.size
        + script.ops.iter().map(|&op| needed(op).0).sum::<usize>();
    let align = script.ops.iter().map(|&op| needed(op).1).filter(|&align| align <= 1 << 30).max();
    (bytes + REGION_SPACING).max(align.unwrap_or(0)).max(region_align).next_power_of_two()
}

/// A file whose test `name` builds the heap of `script`, does `declined` if it cannot, and else
/// runs `statements`.
fn file(
    subject: &Subject,
    script: &Script,
    name: &str,
    declined: &str,
    statements: &[String],
) -> String {
    let contract = subject.contract();
    let body: String = statements.iter().map(|line| format!("        {line}\n")).collect();
    let mut wanted = true;
    let kept = |line: &&str| match line.trim().strip_prefix("//@") {
        Some(name) => {
            wanted = name.is_empty() || body.contains(&format!("{}(", name.trim()));
            false
        }
        None => wanted,
    };
    let checker = (CHECKER.lines().filter(kept).flat_map(|line| [line, "\n"]).collect::<String>())
        .replace("$SPAN", &format!("{:#x}", span(script, contract.heap_align)))
        .replace("$SPACING", &format!("{:#x}", contract.heap_align.max(REGION_SPACING)))
        .replace("$GAP_BELOW", &format!("{GAP_BELOW:#x}"))
        .replace("$GARBAGE", if contract.fresh_zero { "0" } else { "0xa5" })
        .replace("$MIN_ALIGN", &contract.min_align.to_string())
        .replace("$ADDRESSABLE", &contract.addressable.to_string());
    format!(
        "#![allow(unused, unsafe_op_in_unsafe_fn)]\n\n#[test]\nfn heapfuzz_{name}() {{\n    \
         use checker::*;\n    unsafe {{\n        \
         let Some(mut t) = Checked::new({size}, {offset}) else {{ {declined} }};\n        \
         let start = t.start();\n{body}        t.check_memory();\n    }}\n}}\n\n\
         {adapter}\nmod checker {{\n{checker}}}\n",
        adapter = subject.source.text(),
        size = script.heap.size,
        offset = script.heap.offset,
    )
}

impl Finding {
    /// The source of a Rust `#[test]` that shows the fault and needs no harness, for a bug report.
    #[must_use]
    pub fn to_rust_test(&self) -> String {
        let is_promised = self.fault.evidence == Evidence::Refusal;
        let declined = if is_promised { "panic!(\"the heap was declined\")" } else { "return" };
        let name = self.kind().name().replace('-', "_");
        let test = file(&self.subject, &self.diagnosis.script, &name, declined, &statements(self));
        let (subject, message) = (printable(self.subject()), printable(self.message()));
        format!("// {} in {subject}, found by heapfuzz:\n// {message}\n{test}", self.kind())
    }
}

impl Trace {
    /// A test that `subject` grants every request, which shows that its adapter can be exported.
    #[doc(hidden)]
    #[must_use]
    pub fn to_rust_test(&self, subject: &Subject) -> String {
        let granted = |&op: &Op| format!("assert!({});", expression(op));
        let statements: Vec<String> = self.script.ops.iter().map(granted).collect();
        file(subject, &self.script, "trace", "panic!(\"the heap was declined\")", &statements)
    }
}
