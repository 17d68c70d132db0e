//! A finding as a C program: the allocator's functions, a checker, and the trace as calls.

use std::collections::BTreeMap;

use super::c_declarations::{declarations, renamed};
use super::plan::{Ending, Plan};
use super::steps::{Expect, Step};
use super::template::{indented, needed_parts};
use crate::error::Error;
use crate::finding::Finding;
use crate::format::c::{Interface, number};
use crate::memory::GAP_BELOW;
use crate::model::Op;
use crate::subject::Subject;
use crate::subject::adapters::malloc::MALLOC_ALIGN;
use crate::text::{printable, quoted};

const HEADERS: &str = include_str!("c/headers.c.txt");
const CHECKER: &str = concat!(
    include_str!("c/start.c.txt"),
    include_str!("c/backing.c.txt"),
    include_str!("c/regions.c.txt"),
    include_str!("c/blocks.c.txt"),
    include_str!("c/threads.c.txt"),
    include_str!("c/endings.c.txt"),
);
const MAIN: &str = include_str!("c/main.c.txt");

/// C has no closures, so what runs on another thread or in rounds is a function of its own.
struct Writer<'a> {
    interface: Interface<'a>,
    functions: Vec<String>,
}

impl Writer<'_> {
    fn define(&mut self, name: &str, lines: Vec<String>) -> String {
        let body: String = indented(lines).map(|line| line + "\n").collect();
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
                let recovery =
                    self.interface.expression(Op::Fail { calls: 0 }).map(|call| call + ";");
                recovery.into_iter().chain([format!("expect_granted({run});")]).collect()
            }
            Expect::NotAt(offset) => {
                vec![statement, format!("expect_elsewhere({block}, {offset});")]
            }
            Expect::NotCopied(offset) => vec![format!("watch({block}, {offset});"), statement],
        }
    }

    fn free_released(&self, block: u32) -> Option<String> {
        let pointer = format!("blocks[{block}].start");
        Some(format!("if ({pointer}) {};", self.interface.free(block, &pointer)?))
    }

    /// Nothing is checked between the calls of a race, so that they come close together.
    fn race(&mut self, parts: &BTreeMap<u8, Vec<Op>>) -> Vec<String> {
        let (mut entries, mut checks) = (Vec::new(), Vec::new());
        for (thread, ops) in parts {
            let mut calls = Vec::new();
            for &op in ops {
                let Op::Alloc { block, size, align, zeroed } = op else {
                    calls.extend(op.block().and_then(|block| self.free_released(block)));
                    continue;
                };
                let (bytes, align, slot) =
                    (number(size), align.bytes(), format!("blocks[{block}].start"));
                if let Some(call) = self.interface.request(&bytes, size, align, zeroed) {
                    calls.push(format!("{slot} = {};", self.interface.asking(call)));
                    let take = if zeroed { "take_zeroed" } else { "take" };
                    checks.push(format!("{take}({block}, {bytes}, {}, {slot});", number(align)));
                }
            }
            entries.push(format!("[{thread}] = {}", self.define_part(calls)));
        }
        [format!("race((Part[THREADS]){{{}}});", entries.join(", "))]
            .into_iter()
            .chain(checks)
            .collect()
    }

    fn statements(&mut self, steps: &[Step]) -> Vec<String> {
        let lines = |step: &Step| match step {
            Step::Call(op, expect) => self.call(*op, *expect),
            Step::Release(block) => vec![format!("if (is_live({block})) release({block});")],
            Step::FreeReleased(block) => self.free_released(*block).into_iter().collect(),
            Step::OnThread(thread, steps) => {
                let lines = self.statements(steps);
                vec![format!("on_thread({thread}, {});", self.define_part(lines))]
            }
            Step::Exit(thread) => vec![format!("end_thread({thread});")],
            Step::Race(parts) => self.race(parts),
        };
        steps.iter().flat_map(lines).collect()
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
                let (least, most) = (number(right.start), number(right.end.wrapping_sub(1)));
                let expect = |call| format!("expect_count(\"{method}\", {call}, {least}, {most});");
                interface.call(method, &[]).map(expect).into_iter().collect()
            }
            Ending::AskCounts => ["free_bytes", "used_bytes", "total_bytes", "min_free_bytes"]
                .into_iter()
                .filter_map(|role| Some(interface.call(role, &[])? + ";"))
                .collect(),
            Ending::Audit(_) => {
                let check = |call| format!("if ({call} != 0) report(\"its self-check fails\");");
                let walk = interface.has("walk_free").then(|| "walk();".into());
                interface.call("check", &[]).map(check).into_iter().chain(walk).collect()
            }
            Ending::WalkAsAtFirst => {
                vec!["if (walk() != at_first) report(\"the walk has not come back\");".into()]
            }
        }
    }
}

/// The functions that run the plan. The last is `trace`.
fn calls(plan: &Plan, interface: Interface<'_>) -> String {
    let mut writer = Writer { interface, functions: Vec::new() };
    let mut lines = Vec::new();
    if let Ending::WalkAsAtFirst = plan.ending {
        lines.push("size_t at_first = walk();".into());
    }
    lines.extend(writer.statements(&plan.steps));
    lines.extend(writer.ending(&plan.ending));
    writer.define("trace", lines);
    writer.functions.concat()
}

fn settings(plan: &Plan, code: &str) -> String {
    let (contract, heap) = (&plan.contract, plan.script.heap);
    let all = [
        ("BLOCKS", plan.script.unused_block().max(1).to_string()),
        ("LARGEST_FILLED", plan.largest_filled().to_string()),
        ("MIN_ALIGN", contract.min_align.to_string()),
        ("ADDRESSABLE", contract.addressable.to_string()),
        ("FRESH_ZERO", contract.fresh_zero.to_string()),
        ("FREES", contract.frees.to_string()),
        ("MAY_DECLINE", (!plan.needs_heap).to_string()),
        ("HEAP_SIZE", number(heap.size)),
        ("HEAP_OFFSET", heap.offset.to_string()),
        ("QUOTA", number(heap.size)),
        ("SPAN", if contract.owns_memory { String::new() } else { number(plan.span()) }),
        ("REGION_SPACING", plan.region_spacing().to_string()),
        ("GAP_BELOW", GAP_BELOW.to_string()),
        ("ATTEMPTS", plan.attempts.to_string()),
    ];
    let used = all.into_iter().filter(|(name, _)| code.contains(name));
    let define = |(name, value): (&str, String)| match value.contains(' ') {
        true => format!("#define {name} ({value})\n"),
        false => format!("#define {name} {value}\n"),
    };
    used.map(define).collect()
}

/// Users' text as lines of a comment. It can neither end that nor join the next line to it.
fn commented(text: &str) -> String {
    printable(text).replace("*/", "* /").replace("/*", "/ *").replace("??", "? ?")
}

fn program(
    finding: &Finding,
    functions: &[(String, String)],
    build: &str,
) -> Result<String, Error> {
    let plan = Plan::showing(finding)?;
    let contract = &plan.contract;
    let interface = Interface { functions, contract, malloc_align: MALLOC_ALIGN };
    let has = |role: &str| interface.has(role);
    let calls = calls(&plan, interface);
    let features = [
        ("REGIONS", !contract.owns_memory),
        ("BACKING", contract.has_backing),
        ("INIT", contract.owns_memory && has("init")),
        ("DESTROY", has("destroy")),
        ("USABLE_SIZE", has("usable_size")),
        ("ATTEMPTS", plan.attempts > 1),
        (
            "THREADS",
            ["on_thread(", "end_thread(", "race((Part"].iter().any(|call| calls.contains(call)),
        ),
    ];
    let [checker, main] = [CHECKER, MAIN].map(|template| needed_parts(template, &features, &calls));
    let state = if contract.owns_memory { "" } else { "state, " };
    let any_block = interface.asking(interface.request("size", 1, 1, false).unwrap_or_default());
    let code = format!("{checker}\n/* The calls that show the bug. */\n{calls}{main}")
        .replace("$STATE", state)
        .replace("$ALLOCATE", &any_block);
    let aborts = if code.contains("MAY_ABORT(") { include_str!("c/may_abort.c.txt") } else { "" };
    let settings = settings(&plan, &code);
    let wide = if settings.contains("WIDE(") || code.contains("WIDE(") {
        include_str!("c/wide.c.txt")
    } else {
        ""
    };
    let code =
        format!("{}\n{settings}{wide}{aborts}{code}", declarations(functions, contract, &code)?);
    Ok(format!(
        "/* {kind} in {subject}. Found by heapfuzz, on {bits} bits:\n * {message}.\n *\n \
         * Build this file with the allocator's source or library, and run it:\n *\n \
         *     {build} -o bug && ./bug\n *\n \
         * It exits with 0 once the bug is fixed{luck}. The calls are in trace(), near the end. */\n\
         {HEADERS}{renamed}\n{code}",
        kind = finding.kind(),
        build = commented(build),
        luck =
            if plan.script.races() { ",\n * and by chance if the race does not show" } else { "" },
        subject = commented(finding.subject()),
        message = commented(finding.message()),
        bits = usize::BITS,
        renamed = renamed(functions, &code),
    ))
}

impl Subject {
    /// Each role of a C allocator with its symbol.
    fn c_functions(&self) -> Vec<(String, String)> {
        let role =
            |symbol: &String| Some((symbol.strip_prefix("heapfuzz_")?.into(), symbol.clone()));
        match self.source.symbols() {
            [] => self.functions.clone(),
            symbols => symbols.iter().filter_map(role).collect(),
        }
    }

    /// An error unless a C program can call it.
    #[doc(hidden)]
    pub fn check_is_c(&self) -> Result<(), Error> {
        match self.c_functions().is_empty() {
            true => Err(Error::other(format!(
                "{} is a Rust allocator, which a C program cannot call: give --out a name that ends in .rs",
                quoted(self.name())
            ))),
            false => Ok(()),
        }
    }
}

impl Finding {
    /// The source of a C program that shows the fault and needs only the allocator. `build`
    /// is the compiler's command for it, without the output.
    #[doc(hidden)]
    pub fn export_c(&self, build: &str) -> Result<String, Error> {
        self.subject.check_is_c()?;
        program(self, &self.subject.c_functions(), build)
    }
}
