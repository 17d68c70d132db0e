//! A finding as a Rust `#[test]`: the trace as calls, the subject's adapter, and a small checker.
//!
//! `checker/` is no module of this crate. The test `exported_checker` compiles it, and users compile
//! it in edition 2021 or later.

mod calls;

use super::parts::Needs;
use super::plan::Plan;
use crate::error::Error;
use crate::finding::Finding;
use crate::format::HeapSetup;
use crate::memory::GAP_BELOW;
use crate::model::Trace;
use crate::subject::Subject;
use crate::text::printable;

/// The checker's module of that name, with the values of this test.
fn settings(plan: &Plan) -> String {
    let contract = &plan.contract;
    let span = if plan.conventions.setup == HeapSetup::Regions { plan.span() } else { 0 };
    let flag = |name: &str, value: bool| format!("pub const {name}: bool = {value};\n");
    let size = |name: &str, value: usize| format!("pub const {name}: usize = {value:#x};\n");
    [
        flag("ADDRESSABLE", contract.addressable),
        flag("FRESH_ZERO", contract.fresh_zero),
        flag("FREES", contract.frees),
        flag("PANICS_ON_OOM", contract.panics_on_oom),
        flag("POSIX", contract.posix),
        flag("WEAK_ALIGN", contract.weak_align),
        size("PLAIN_ALIGN", plan.conventions.plain_align),
        size("MIN_ALIGN", contract.min_align),
        size("LARGEST_FILLED", plan.largest_filled()),
        size("SPAN", span),
        size("REGION_SPACING", plan.region_spacing()),
        size("GAP_BELOW", GAP_BELOW),
    ]
    .concat()
}

fn module_source(name: &str, plan: &Plan, needs: &Needs<'_>) -> String {
    let source = match name {
        "settings" => return settings(plan),
        "backing" => include_str!("checker/backing.rs"),
        "blocks" => include_str!("checker/blocks.rs"),
        "growth" => include_str!("checker/growth.rs"),
        "leaks" => include_str!("checker/leaks.rs"),
        "pattern" => include_str!("checker/pattern.rs"),
        "race" => include_str!("checker/race.rs"),
        "regions" => include_str!("checker/regions.rs"),
        "resize" => include_str!("checker/resize.rs"),
        "threads" => include_str!("checker/threads.rs"),
        "time" => include_str!("checker/time.rs"),
        "walk" => include_str!("checker/walk.rs"),
        _ => unreachable!("the checker's module {name} is not listed"),
    };
    needs.cut(source)
}

/// Whether the test needs more memory than an allocator would give it.
fn has_vast_span(plan: &Plan) -> bool {
    plan.conventions.setup == HeapSetup::Regions
        && plan.contract.addressable
        && plan.span() > 1 << 28
}

/// The parts of the checker that `body` needs, with each module's source in place of its file.
fn checker(plan: &Plan, body: &str) -> String {
    let mut needs = Needs::of(body);
    needs.set("REGIONS", plan.conventions.setup == HeapSetup::Regions);
    needs.set("VAST_SPAN", has_vast_span(plan));
    needs.set("BACKING", plan.conventions.setup == HeapSetup::Mapped);
    let mut text = String::new();
    for line in needs.cut(include_str!("checker/mod.rs")).lines() {
        let declared = line.trim_start_matches("pub ").strip_prefix("mod ");
        match declared.and_then(|rest| rest.strip_suffix(';')) {
            Some(name) => {
                let source = module_source(name, plan, &needs);
                text += &format!("{} {{\n{source}}}\n", line.trim_end_matches(';'));
            }
            None => text += &format!("{line}\n"),
        }
    }
    text
}

fn file(subject: &Subject, plan: &Plan, name: &str) -> String {
    let body = calls::test_body(plan);
    let advice = if plan.conventions.setup == HeapSetup::Mapped {
        "// Keep this test in a file of its own: it limits and measures its process's memory.\n"
    } else {
        ""
    };
    format!(
        "{advice}#![allow(unused, unsafe_op_in_unsafe_fn)]\n\n\
         #[test]\nfn heapfuzz_{name}() {{\n    use checker::*;\n    use heap_trait::{{Breach, CCall, Heap}};\n{body}}}\n\n\
         {adapter}\nmod checker {{\n{checker}}}\n",
        adapter = subject.source.text(&subject.functions),
        checker = checker(plan, &body),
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
        let name = self.kind().name().replace('-', "_");
        let test = file(&self.subject, &Plan::showing(self)?, &name);
        let subject = printable(self.subject());
        let message = printable(self.message());
        Ok(format!("// {} in {subject}, found by heapfuzz:\n// {message}\n{test}", self.kind()))
    }
}

impl Trace {
    /// A test that `subject` grants every request, which shows that its adapter can be exported.
    #[doc(hidden)]
    #[must_use]
    pub fn to_rust_test(&self, subject: &Subject) -> String {
        file(subject, &Plan::granting(&self.script, subject), "trace")
    }
}
