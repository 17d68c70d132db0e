//! A finding as text for people.

use std::fmt;

use super::listing::listing;
use super::{ContractLine, Finding, map};
use crate::exec::{Evidence, Frame, LastWords, Span, Stage};
use crate::model::Kind;
use crate::subject::Dialect;
use crate::text::printable;

const WIDTH: usize = 96;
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
    if bytes.len() > SHOWN_SPANS {
        list.push(format!("and {} more", bytes.len() - SHOWN_SPANS));
    }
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
    narrow_size_hint(finding)
}

/// For a size that is small in its lowest bits, and that the heap could have granted.
fn narrow_size_hint(finding: &Finding) -> Option<String> {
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

fn last_words(words: &LastWords) -> String {
    let mut out = String::new();
    for line in &words.printed {
        out += &format!("  it printed: {line}\n");
    }
    for frame in &words.frames {
        out += &match frame {
            Frame::Named { function, source: Some(source) } => {
                format!("  in {function} ({source})\n")
            }
            Frame::Named { function, source: None } => format!("  in {function}\n"),
            Frame::InFile { file, offset } => format!("  in {}+{offset:#x}\n", printable(file)),
        };
    }
    out
}

/// The message as a sentence.
fn sentence(finding: &Finding) -> String {
    let mut sentence = finding.message.clone();
    sentence[..1].make_ascii_uppercase();
    if finding.fault.stage == Stage::Probe {
        sentence += match finding.subject.memory().store() {
            Some(_) => ", as the harness repeated the trace to look for a leak",
            None => ", as the harness filled the heap to measure it",
        };
    }
    wrapped(&sentence) + "."
}

fn text(finding: &Finding, max_ops: usize) -> String {
    let mut out = format!("{} in {}\n", finding.kind(), printable(finding.subject()));
    out += &format!("{}\n", sentence(finding));
    out += &last_words(&finding.fault.last_words);
    out += &format!("\n{}", listing(finding, max_ops));
    if let Some(maps) = map::maps(finding) {
        out += &format!("\n{maps}");
    }
    let remarks = (!finding.remarks.is_empty()).then(|| wrapped(&finding.remarks.join(" ")));
    let facts = [concerned(finding), counter(finding), hint(finding), remarks];
    let facts: Vec<String> = facts.into_iter().flatten().collect();
    if !facts.is_empty() {
        out += &format!("\n{}\n", facts.join("\n"));
    }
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
