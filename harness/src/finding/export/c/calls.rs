//! A plan as the functions of a C program.

use std::collections::BTreeMap;

use crate::finding::export::indented;
use crate::finding::export::plan::{Ending, Plan};
use crate::finding::export::steps::{Expect, Step};
use crate::format::c::{Interface, number, taking};
use crate::model::{BlockId, Op};

/// C has no closures, so what runs on another thread or in rounds is a function of its own.
struct Writer<'a> {
    interface: Interface<'a>,
    is_posix: bool,
    functions: Vec<String>,
}

impl Writer<'_> {
    fn define(&mut self, name: &str, lines: Vec<String>) -> String {
        let body: String = indented(lines).into_iter().map(|line| line + "\n").collect();
        self.functions.push(format!("\nstatic void {name}(void)\n{{\n{body}}}\n"));
        name.into()
    }

    fn define_part(&mut self, lines: Vec<String>) -> String {
        self.define(&format!("part_{}", self.functions.len() + 1), lines)
    }

    fn call(&self, op: Op, expect: Expect) -> Vec<String> {
        let Some(run) = self.interface.expression(op) else { return Vec::new() };
        let statement = match run.split_once(" && ") {
            Some((condition, then)) => format!("if ({condition}) {then};"),
            None => format!("{run};"),
        };
        let block = op.block().unwrap_or(0);
        match expect {
            Expect::Nothing => vec![statement],
            Expect::Granted => {
                let mut lines = Vec::new();
                if let Some(recovery) = self.interface.expression(Op::Fail { calls: 0 }) {
                    lines.push(format!("{recovery};"));
                }
                lines.push(format!("expect_granted({run});"));
                lines
            }
            // The checker judges `posix_memalign` and bad alignments as it makes those calls.
            Expect::Conforming if !self.is_posix || op.block().is_none() => vec![statement],
            Expect::Conforming => {
                let is_aligned =
                    run.contains("heap.aligned_alloc(") || run.contains("heap.memalign(");
                vec!["errno = 0;".into(), format!("expect_errno({run}, {is_aligned});")]
            }
            Expect::NotAt(offset) => {
                vec![statement, format!("expect_elsewhere({block}, {offset});")]
            }
            Expect::NotCopied(offset) => vec![format!("watch({block}, {offset});"), statement],
        }
    }

    fn free_released(&self, block: BlockId) -> Option<String> {
        let pointer = format!("blocks[{block}].start");
        Some(format!("if ({pointer}) {};", self.interface.free(block, &pointer)?))
    }

    /// The calls of one thread in a race. What they are granted is taken in later, by `checks`.
    fn racing_calls(&self, ops: &[Op], checks: &mut Vec<String>) -> Vec<String> {
        let mut calls = Vec::new();
        for &op in ops {
            match op {
                Op::Alloc { block, size, align, zeroed } => {
                    let Some(call) = self.interface.request(size, align.bytes(), zeroed) else {
                        continue;
                    };
                    let slot = format!("blocks[{block}].start");
                    calls.push(format!("{slot} = {};", self.interface.asking(call)));
                    checks.push(taking(block, size, align.bytes(), zeroed, &slot) + ";");
                }
                Op::Free { block } => calls.extend(self.free_released(block)),
                _ => unreachable!("a race has only allocations and frees"),
            }
        }
        calls
    }

    /// Nothing is checked between the calls of a race, so that they come close together.
    fn race(&mut self, parts: &BTreeMap<u8, Vec<Op>>) -> Vec<String> {
        let mut entries = Vec::new();
        let mut checks = Vec::new();
        for (thread, ops) in parts {
            let calls = self.racing_calls(ops, &mut checks);
            entries.push(format!("[{thread}] = {}", self.define_part(calls)));
        }
        let mut lines = vec![format!("race((Part[THREADS]){{{}}});", entries.join(", "))];
        lines.extend(checks);
        lines
    }

    fn statements(&mut self, steps: &[Step]) -> Vec<String> {
        let mut lines = Vec::new();
        for step in steps {
            match step {
                Step::Call(op, expect) => lines.extend(self.call(*op, *expect)),
                Step::Release(block) => {
                    lines.push(format!("if (is_live({block})) release({block});"))
                }
                Step::FreeReleased(block) => lines.extend(self.free_released(*block)),
                Step::OnThread(thread, steps) => {
                    let part = self.statements(steps);
                    lines.push(format!("on_thread({thread}, {});", self.define_part(part)));
                }
                Step::Exit(thread) => lines.push(format!("end_thread({thread});")),
                Step::Race(parts) => lines.extend(self.race(parts)),
            }
        }
        lines
    }

    fn ending(&mut self, ending: &Ending) -> Vec<String> {
        let interface = &self.interface;
        match ending {
            Ending::Nothing => Vec::new(),
            Ending::Witness(requests) => {
                let pairs: Vec<String> = requests
                    .iter()
                    .map(|&(size, count)| format!("{{{}, {count}}}", number(size)))
                    .collect();
                vec![
                    "/* Everything is free again, and a new heap grants each size so many times. */".into(),
                    format!("expect_all({}, (size_t[][2]){{{}}});", pairs.len(), pairs.join(", ")),
                ]
            }
            Ending::Rounds { steps, count, growth } => {
                let lines = self.statements(steps);
                let growth = growth.map(|bytes| format!(", {}", number(bytes))).unwrap_or_default();
                vec![format!("repeat({}, {count}{growth});", self.define("one_round", lines))]
            }
            Ending::Count(method, right) => {
                let Some(call) = interface.call(method, &[]) else { return Vec::new() };
                let least = number(right.start);
                let most = number(right.end.wrapping_sub(1));
                vec![format!("expect_count(\"{method}\", {call}, {least}, {most});")]
            }
            Ending::AskCounts => ["free_bytes", "used_bytes", "total_bytes", "min_free_bytes"]
                .into_iter()
                .filter_map(|role| Some(interface.call(role, &[])? + ";"))
                .collect(),
            Ending::Audit(_) => {
                let mut lines = Vec::new();
                if let Some(call) = interface.call("check", &[]) {
                    lines.push(format!("if ({call} != 0) report(\"its self-check fails\");"));
                }
                if interface.has("walk_free") {
                    lines.push("walk();".into());
                }
                lines
            }
            Ending::WalkAsAtFirst => {
                vec!["if (walk() != at_first) report(\"the walk has not come back\");".into()]
            }
        }
    }
}

/// The functions that run the plan. The last is `trace`.
pub(super) fn functions(plan: &Plan, interface: Interface<'_>) -> String {
    let mut writer = Writer { interface, is_posix: plan.contract.posix, functions: Vec::new() };
    let mut lines = Vec::new();
    if let Ending::WalkAsAtFirst = plan.ending {
        lines.push("size_t at_first = walk();".into());
    }
    lines.extend(writer.statements(&plan.steps));
    lines.extend(writer.ending(&plan.ending));
    writer.define("trace", lines);
    writer.functions.concat()
}
