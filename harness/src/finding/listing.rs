//! The trace of a report, with a comment on each operation.

use std::ops::Range;

use super::Finding;
use crate::exec::{Effect, Evidence};
use crate::format::header;
use crate::model::{Kind, Op, Script, Trace};
use crate::oracle::Note;
use crate::text::counted;

/// Each operation is marked with its thread in a trace of up to this many.
const THREADS_SHOWN: usize = 4096;
/// No longer line pushes the comments further to the right.
const WIDEST_LINE: usize = 48;

struct Row {
    line: String,
    comment: String,
}

impl Row {
    fn plain(line: String) -> Self {
        Self { line, comment: String::new() }
    }
}

fn verdict(finding: &Finding) -> &'static str {
    match finding.kind() {
        Kind::Leak if finding.subject.memory().store().is_some() => "loses memory in every round",
        _ if matches!(finding.fault.evidence, Evidence::Dry { .. })
            && finding.diagnosis.bytes.is_empty() =>
        {
            "loses bytes in later rounds"
        }
        Kind::Leak if finding.fault.unmerged => "does not merge",
        Kind::Leak => "loses the bytes",
        Kind::Clobbered => "changes the bytes",
        Kind::Panic => "panics",
        Kind::Crash => "crashes",
        Kind::Hang => "does not return",
        kind => kind.name(),
    }
}

/// The thread that makes the call of operation `index`, in a trace that has several.
fn thread_of(finding: &Finding, index: usize) -> Option<u8> {
    let ops = &finding.diagnosis.script.ops;
    if !finding.contract().threads || ops[index].block().is_none() || index >= THREADS_SHOWN {
        return None;
    }
    let mut current = 0;
    for &op in &ops[..index] {
        match op {
            Op::Thread(thread) => current = thread,
            Op::Exit(thread) if thread == current => current = 0,
            _ => {}
        }
    }
    ops.iter().any(|op| matches!(op, Op::Thread(_))).then_some(current)
}

fn effect(op: Op, note: &Note) -> Option<String> {
    match (note.effect, &note.block) {
        (Effect::Done, Some(block)) => Some(format!("at {block:?}")),
        (Effect::Done, None) | (Effect::Queued, _) => None,
        (Effect::Refused, _) => Some("refused".into()),
        (Effect::NoBlock, _) => op.block().map(|_| "skipped: no block".into()),
        (Effect::Skipped(why), _) => Some(format!("skipped: {why}")),
    }
}

/// The part that operation `index` has in the fault.
fn mark(finding: &Finding, index: usize) -> Option<String> {
    let Finding { diagnosis, fault, .. } = finding;
    if let Some(loss) = diagnosis.losses.iter().find(|loss| loss.op == index)
        && !fault.unmerged
        && Some(loss.bytes) != finding.lost_bytes()
    {
        return Some(format!("<== loses {}", counted(loss.bytes, "byte")));
    }
    if matches!(fault.evidence, Evidence::Dry { kept, .. } if index < kept) {
        return Some("stays live".into());
    }
    (diagnosis.guilty == Some(index)).then(|| format!("<== {}", verdict(finding)))
}

fn comment(finding: &Finding, index: usize, in_drain: bool) -> String {
    let diagnosis = &finding.diagnosis;
    let mut facts: Vec<String> = Vec::new();
    if in_drain {
        facts.push("after the trace".into());
    }
    if let Some(thread) = thread_of(finding, index) {
        facts.push(format!("thread {thread}"));
    }
    if let Some(note) = diagnosis.notes.get(index) {
        if let Some(effect) = effect(diagnosis.script.ops[index], note) {
            facts.push(effect);
        }
        if let Some(free) = note.counted {
            facts.push(format!("counter {free}"));
        }
    }
    let mark = mark(finding, index).unwrap_or_default();
    format!("{}  {mark}", facts.join(", ")).trim().into()
}

/// The first two rows of a trace with the first `count` operations.
fn heading(finding: &Finding, count: usize) -> Vec<Row> {
    let diagnosis = &finding.diagnosis;
    let listed = Script { ops: diagnosis.script.ops[..count].to_vec(), ..diagnosis.script };
    let comment = match diagnosis.quota {
        _ if diagnosis.guilty_heap => format!("<== {}", verdict(finding)),
        Some(quota) => format!("it may map {quota} bytes"),
        None => String::new(),
    };
    vec![
        Row::plain(header(listed.version())),
        Row { line: format!("heap {}", listed.heap), comment },
    ]
}

/// Up to `most` of `all` operations, with a few of them after the guilty one.
fn window(all: usize, guilty: Option<usize>, most: usize) -> Range<usize> {
    let end = match guilty {
        Some(guilty) => (guilty + most / 4 + 1).max(most).min(all),
        None => all,
    };
    end.saturating_sub(most)..end
}

fn note_omission(rows: &mut Vec<Row>, count: usize) {
    if count > 0 {
        rows.push(Row::plain(format!("# ... {}", counted(count, "more operation"))));
    }
}

fn aligned(rows: &[Row]) -> String {
    let width = rows.iter().map(|row| row.line.chars().count()).max().unwrap_or(0).min(WIDEST_LINE);
    let mut text = String::new();
    for Row { line, comment } in rows {
        text += &match comment.is_empty() {
            true => format!("    {line}\n"),
            false => format!("    {line:width$}  # {comment}\n"),
        };
    }
    text
}

/// Unless it is abridged, it can be saved and replayed.
pub(super) fn listing(finding: &Finding, max_ops: usize) -> String {
    let Finding { diagnosis, trace, .. } = finding;
    let is_workload = matches!(finding.fault.evidence, Evidence::Dry { .. });
    let own = if is_workload { diagnosis.script.ops.len() } else { trace.len() };
    // The drain is listed as far as it has a part in the fault.
    let last_at_fault = diagnosis.losses.last().map(|loss| loss.op).max(diagnosis.guilty);
    let all = own.max(last_at_fault.map_or(0, |last| last + 1));
    let shown = window(all, diagnosis.guilty, max_ops);

    let mut rows = heading(finding, all);
    note_omission(&mut rows, shown.start);
    for index in shown.clone() {
        let op = diagnosis.script.ops[index];
        let in_drain = index >= own;
        let is_idle = diagnosis.notes.get(index).is_some_and(|note| note.effect == Effect::NoBlock);
        if !(in_drain && is_idle) {
            let line = if is_workload { Trace::default().line(op) } else { trace.line(op) };
            rows.push(Row { line, comment: comment(finding, index, in_drain) });
        }
    }
    note_omission(&mut rows, all - shown.end);
    aligned(&rows)
}
