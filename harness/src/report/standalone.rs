//! A finding as a Rust `#[test]` that needs only the allocator.
//!
//! The test has three parts: a `struct Heap` over the allocator's API, a small checker, and the
//! trace as calls. A subject's binding supplies the first, with these methods (the first three, and
//! those that its traces use):
//!
//! ```text
//! unsafe fn new(start: *mut u8, size: usize) -> Option<Self>
//! unsafe fn alloc(&mut self, layout: Layout) -> *mut u8
//! unsafe fn free(&mut self, block: *mut u8, layout: Layout)
//! unsafe fn alloc_zeroed(&mut self, layout: Layout) -> *mut u8
//! unsafe fn alloc_at(&mut self, address: usize, layout: Layout) -> *mut u8
//! unsafe fn realloc(&mut self, block: *mut u8, layout: Layout, size: usize) -> *mut u8
//! unsafe fn extend(&mut self, by: usize) -> bool
//! unsafe fn add_region(&mut self, start: *mut u8, size: usize) -> bool
//! unsafe fn granted_size(&mut self, block: *mut u8, layout: Layout) -> usize
//! unsafe fn free_bytes(&mut self) -> usize
//! unsafe fn free_ranges(&mut self) -> Vec<std::ops::Range<usize>>
//! ```

use crate::arena::{GAP_BELOW, REGION_SPACING};
use crate::rig::Call;
use crate::run::{Effect, Evidence, Stage};
use crate::subject::Binding;
use crate::text::printable;
use crate::trace::{Op, Script, Side};
use crate::{Finding, Kind};

const TRAIT_BINDING: &str = include_str!("templates/region_allocator.rs.txt");
/// A line `//@ NAME` starts a part that is kept only if the trace calls `t.NAME(`.
const CHECKER: &str = include_str!("templates/checker.rs.txt");

/// An expression for the operation. Blocks go by number: their names are the user's text.
fn call(op: Op) -> String {
    match op {
        Op::Alloc { block, size, align, zeroed } => {
            let method = if zeroed { "alloc_zeroed" } else { "alloc" };
            format!("t.{method}({block}, {size}, {})", align.bytes())
        }
        Op::AllocAt { block, size, align, at, .. } => {
            format!("t.alloc_at({block}, {size}, {}, {at})", align.bytes())
        }
        Op::Free { block } => format!("t.free({block})"),
        Op::Realloc { block, size } => format!("t.realloc({block}, {size})"),
        Op::Extend { by } => format!("t.extend({by})"),
        Op::Region(shape, Side::Above) => format!("t.add_region({}, {})", shape.size, shape.offset),
        Op::Region(shape, Side::Below) => {
            format!("t.add_region_below({}, {})", shape.size, shape.offset)
        }
    }
}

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
    let mut lines: Vec<String> = (0..last)
        .filter(|&index| !skipped(index))
        .map(|index| format!("{};", call(ops[index])))
        .collect();
    let last_op = last.checked_sub(1).map(|index| ops[index]);
    match (&fault.evidence, fault.kind) {
        (Evidence::Witness { requests, .. }, _) => {
            lines.push("// Everything is free again, and a new heap grants all of these.".into());
            lines.push(format!("t.expect_all(&{requests:?});"));
        }
        (Evidence::Dry { rounds, .. }, _) => {
            lines.iter_mut().for_each(|line| line.insert_str(0, "    "));
            lines.insert(0, format!("t.repeat({rounds}, |t| {{"));
            lines.push("});".into());
        }
        (Evidence::Refusal, _) => {
            lines.pop();
            lines.extend(
                last_op.map(|op| format!("assert!({}, \"this fits, but was refused\");", call(op))),
            );
        }
        (Evidence::Placement(offset), _) => {
            let block = last_op.and_then(Op::block).unwrap_or(0);
            lines.push(format!(
                "assert_ne!(t.offset({block}), Some({offset}), \"against the policy\");"
            ));
        }
        (Evidence::Count(right), _) => {
            lines.push("let free = t.heap.free_bytes();".into());
            lines.push(format!(
                "assert!(({right:?}).contains(&free), \"{{free}} bytes are counted as free\");"
            ));
        }
        (Evidence::Died(Call::Count), _) => lines.push("t.heap.free_bytes();".into()),
        (Evidence::Died(Call::Walk | Call::SelfCheck), _) | (Evidence::Audit, Kind::WrongStats) => {
            lines.push("t.check_walk(None);".into());
        }
        (Evidence::Audit, Kind::Leak) => {
            lines.push(format!("t.check_walk({:?});", fault.bytes.first().map(|lost| lost.start)));
        }
        _ => {}
    }
    lines.push("t.check_memory();".into());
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

/// The adapter that `init` writes is a module of the running program, which a test cannot import.
fn trait_binding(path: &str) -> String {
    const MODULE: &str = "// Save this test in tests/.\n#[allow(dead_code)]\n\
                          #[path = \"heapfuzz/adapter.rs\"]\nmod adapter;\n\n";
    match path.split_once("::") {
        Some((program, inner))
            if program.ends_with("heapfuzz") && inner.starts_with("adapter::") =>
        {
            format!("{MODULE}{}", TRAIT_BINDING.replace("ALLOCATOR", inner))
        }
        _ => TRAIT_BINDING.replace("ALLOCATOR", path),
    }
}

pub(crate) fn standalone_test(finding: &Finding) -> String {
    let (script, contract) = (&finding.diagnosis.script, finding.subject.contract());
    let binding = match &finding.subject.binding {
        Binding::Trait(path) => trait_binding(path),
        Binding::Source(source) => source.clone(),
    };
    let body: String = statements(finding).iter().map(|line| format!("        {line}\n")).collect();
    let mut wanted = true;
    let kept = |line: &&str| match line.trim().strip_prefix("//@") {
        Some(name) => {
            wanted = name.is_empty() || body.contains(&format!("t.{}(", name.trim()));
            false
        }
        None => wanted,
    };
    let usable = if binding.contains("fn granted_size") {
        "self.heap.granted_size(block, layout)"
    } else {
        "layout.size()"
    };
    let checker = (CHECKER.lines().filter(kept).flat_map(|line| [line, "\n"]).collect::<String>())
        .replace("$SPAN", &format!("{:#x}", span(script, contract.heap_align)))
        .replace("$SPACING", &format!("{:#x}", contract.heap_align.max(REGION_SPACING)))
        .replace("$GAP_BELOW", &format!("{GAP_BELOW:#x}"))
        .replace("$ADDRESSABLE", &contract.addressable.to_string())
        .replace("$USABLE", usable);
    format!(
        "// {kind} in {subject}, found by heapfuzz:\n// {message}\n\n\
         #[test]\nfn heapfuzz_{name}() {{\n    unsafe {{\n        \
         let Some(mut t) = Checked::new({size}, {offset}) else {{ {declined} }};\n{body}    }}\n}}\n\n\
         use std::alloc::Layout;\n\n{binding}\n{checker}",
        kind = finding.kind(),
        subject = printable(finding.subject()),
        message = printable(finding.message()),
        name = finding.kind().name().replace('-', "_"),
        declined = if finding.fault.evidence == Evidence::Refusal {
            "panic!(\"the heap was declined\")"
        } else {
            "return"
        },
        size = script.heap.size,
        offset = script.heap.offset,
    )
}
