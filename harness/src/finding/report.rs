//! A finding as text for people.

use std::fmt::{self, Write};

use super::{ContractLine, Finding, map};
use crate::exec::{Effect, Evidence, Span, Stage};
use crate::format::header;
use crate::model::{Kind, Op, Script, Trace};
use crate::subject::Dialect;
use crate::text::{counted, printable};

const WIDTH: usize = 96;
/// Each operation is marked with its thread in a trace of up to this many.
const THREADS_SHOWN: usize = 4096;
const SHOWN_SPANS: usize = 6;

fn wrapped(sentence: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in sentence.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + 1 + word.len() <= WIDTH => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n")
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

/// The comment on operation `index`.
fn annotation(finding: &Finding, index: usize, in_drain: bool) -> String {
    let diagnosis = &finding.diagnosis;
    let mut parts: Vec<String> = Vec::new();
    parts.extend(in_drain.then(|| "after the trace".into()));
    let ops = &diagnosis.script.ops[..=index];
    if finding.contract().threads && ops[index].block().is_some() && ops.len() <= THREADS_SHOWN {
        let switch = |current: u8, op: &Op| match *op {
            Op::Thread(thread) => thread,
            Op::Exit(thread) if thread == current => 0,
            _ => current,
        };
        let has_threads = diagnosis.script.ops.iter().any(|op| matches!(op, Op::Thread(_)));
        parts.extend(has_threads.then(|| format!("thread {}", ops.iter().fold(0, switch))));
    }
    if let Some(note) = diagnosis.notes.get(index) {
        parts.extend(match (note.effect, &note.block) {
            (Effect::Done, Some(block)) => Some(format!("at {block:?}")),
            (Effect::Done, None) | (Effect::Queued, _) => None,
            (Effect::Refused, _) => Some("refused".into()),
            (Effect::NoBlock, _) => ops[index].block().map(|_| "skipped: no block".into()),
            (Effect::Skipped(why), _) => Some(format!("skipped: {why}")),
        });
        parts.extend(note.counted.map(|free| format!("counter {free}")));
    }
    let is_only_loss = |bytes: usize| finding.fault.unmerged || Some(bytes) == finding.lost_bytes();
    let mark = match diagnosis
        .losses
        .iter()
        .find(|&&(own, bytes)| own == index && !is_only_loss(bytes))
    {
        Some(&(_, bytes)) => Some(format!("<== loses {}", counted(bytes, "byte"))),
        None if matches!(finding.fault.evidence, Evidence::Dry { kept, .. } if index < kept) => {
            Some("stays live".into())
        }
        None => (diagnosis.guilty == Some(index)).then(|| format!("<== {}", verdict(finding))),
    };
    [parts.join(", ")].into_iter().chain(mark).collect::<Vec<String>>().join("  ").trim().into()
}

/// The trace, with comments. Unless it is abridged, it can be saved and replayed.
fn listing(finding: &Finding, max_ops: usize) -> String {
    let (diagnosis, trace) = (&finding.diagnosis, &finding.trace);
    let is_workload = matches!(finding.fault.evidence, Evidence::Dry { .. });
    let own = if is_workload { diagnosis.script.ops.len() } else { trace.len() };
    let all = own.max(
        diagnosis
            .losses
            .last()
            .map(|&(index, _)| index)
            .max(diagnosis.guilty)
            .map_or(0, |last| last + 1),
    );
    let end =
        all.min(diagnosis.guilty.map_or(all, |guilty| (guilty + max_ops / 4 + 1).max(max_ops)));
    let start = end.saturating_sub(max_ops);

    let heap_mark = match diagnosis.quota {
        _ if diagnosis.guilty_heap => format!("<== {}", verdict(finding)),
        Some(quota) => format!("it may map {quota} bytes"),
        None => String::new(),
    };
    let mut rows = vec![
        (
            header(
                Script { ops: diagnosis.script.ops[..all].to_vec(), ..diagnosis.script }.version(),
            ),
            String::new(),
        ),
        (format!("heap {}", diagnosis.script.heap), heap_mark),
    ];
    let omitted = |count: usize| {
        (count > 0).then(|| (format!("# ... {}", counted(count, "more operation")), String::new()))
    };
    rows.extend(omitted(start));
    for index in start..end {
        let op: Op = diagnosis.script.ops[index];
        let idle = diagnosis.notes.get(index).is_some_and(|note| note.effect == Effect::NoBlock);
        if index < own || !idle {
            let line = if is_workload { Trace::default().line(op) } else { trace.line(op) };
            rows.push((line, annotation(finding, index, index >= own)));
        }
    }
    rows.extend(omitted(all - end));
    let width = rows.iter().map(|(line, _)| line.chars().count()).max().unwrap_or(0).min(48);
    let row = |(line, comment): (String, String)| match comment.is_empty() {
        true => format!("    {line}\n"),
        false => format!("    {line:width$}  # {comment}\n"),
    };
    rows.into_iter().map(row).collect()
}

fn concerned(finding: &Finding) -> Option<String> {
    let bytes = &finding.diagnosis.bytes;
    let label = match finding.kind() {
        _ if bytes.first()?.is_empty() => "Unmerged at offset",
        Kind::Leak if matches!(finding.fault.evidence, Evidence::Dry { .. }) => {
            "Lost in the first round"
        }
        Kind::Leak => "Lost bytes",
        _ => "Bytes concerned",
    };
    let shown =
        |span: &Span| if span.is_empty() { span.start.to_string() } else { format!("{span:?}") };
    let mut list: Vec<String> = bytes.iter().take(SHOWN_SPANS).map(shown).collect();
    list.extend(
        (bytes.len() > SHOWN_SPANS).then(|| format!("and {} more", bytes.len() - SHOWN_SPANS)),
    );
    let origin = finding.subject.memory().origin_of_offsets();
    Some(format!("{label}: {} (from {origin})", list.join(", ")))
}

fn counter(finding: &Finding) -> Option<String> {
    let diagnosis = &finding.diagnosis;
    let moments = [
        (diagnosis.before.as_ref().and_then(|shot| shot.counted), "before"),
        (diagnosis.after.as_ref().and_then(|shot| shot.counted), "after"),
        (diagnosis.counted_at_end, "with everything freed"),
    ];
    let claims: Vec<String> =
        moments.iter().filter_map(|(free, when)| Some(format!("{} {when}", (*free)?))).collect();
    (!claims.is_empty())
        .then(|| format!("The allocator's count of free bytes: {}", claims.join(", ")))
}

fn way_past(finding: &Finding, line: ContractLine) -> String {
    let in_rust = match finding.subject.dialect {
        Dialect::Rust => format!(", which in Rust is `{}`", line.as_rust()),
        _ => String::new(),
    };
    let request = match line {
        ContractLine::MaxSize(_) => "size",
        ContractLine::MaxAlign(_) => "alignment",
        ContractLine::MinAlign(_) => {
            return format!(
                "Its blocks have the alignment that was asked for, but not the contract's {} \
                 bytes. If that is by design, its contract should say `{line}`{in_rust}.",
                finding.contract().min_align
            );
        }
        ContractLine::RecoversSteady => {
            return format!("If it leaves them apart by design, its contract should say `{line}`.");
        }
    };
    format!(
        "This needs an extreme {request}: with a smaller one the trace is clean. If the allocator \
         need not handle it, its contract should say `{line}`{in_rust}."
    )
}

fn hint(finding: &Finding) -> Option<String> {
    if let Some(line) = finding.way_past {
        return Some(wrapped(&way_past(finding, line)));
    }
    if finding.diagnosis.needs_usable_sizes {
        return Some(wrapped(
            "The usable size that the allocator gives may be too large: nothing goes wrong if only \
             the requested bytes of each block are used.",
        ));
    }
    let size = finding.diagnosis.script.ops[finding.diagnosis.guilty?].size()? as u64;
    let bits = [16, 32]
        .into_iter()
        .rfind(|&bits| bits < usize::BITS && size >> bits != 0 && size as u16 <= 64)?;
    let is_cut_short =
        matches!(finding.kind(), Kind::OutOfBounds | Kind::Overlap | Kind::WrongStats);
    (is_cut_short && finding.subject.dialect.takes_any_size() && size <= 1 << (bits + 1)).then(|| {
        format!(
            "If its size parameter has only {bits} bits, its contract should say `max_size={}`.",
            (1u64 << bits) - 1
        )
    })
}

fn text(finding: &Finding, max_ops: usize) -> String {
    let mut out = format!("{} in {}\n", finding.kind(), printable(finding.subject()));
    let mut sentence = finding.message.clone();
    sentence[..1].make_ascii_uppercase();
    let during_probe = match finding.subject.memory().store().is_some() {
        true => ", as the harness repeated the trace to look for a leak",
        false => ", as the harness filled the heap to measure it",
    };
    sentence += if finding.fault.stage == Stage::Probe { during_probe } else { "" };
    out += &format!("{}.\n", wrapped(&sentence));
    for line in finding.fault.output.lines() {
        let _ = writeln!(out, "  {line}");
    }
    out += &format!("\n{}", listing(finding, max_ops));
    out.extend(map::maps(finding).map(|maps| format!("\n{maps}")));
    let remarks = finding.remarks.join(" ");
    let facts = [concerned(finding), counter(finding), hint(finding), Some(wrapped(&remarks))];
    let facts: Vec<String> = facts.into_iter().flatten().filter(|fact| !fact.is_empty()).collect();
    out.extend((!facts.is_empty()).then(|| format!("\n{}\n", facts.join("\n"))));
    out
}

impl Finding {
    /// The report, with at most `ops` operations around the guilty one.
    #[doc(hidden)]
    #[must_use]
    pub fn abridged(&self, ops: usize) -> String {
        text(self, ops)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.abridged(4096))
    }
}

impl fmt::Debug for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
