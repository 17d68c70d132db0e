//! A fault, and the trace that shows it.

use std::path::Path;

use super::ContractLine;
use super::diagnosis::Diagnosis;
use crate::exec::{BLOCK, Fault, Frame};
use crate::model::{Kind, Trace};
use crate::subject::Subject;
use crate::text::printable;

/// A fault of an allocator, with a trace that shows it. It prints as the full report.
#[derive(Clone)]
pub struct Finding {
    pub(crate) subject: Subject,
    pub(crate) trace: Trace,
    pub(crate) fault: Box<Fault>,
    pub(crate) message: String,
    pub(super) diagnosis: Diagnosis,
    /// How the trace came about.
    pub(crate) remarks: Vec<String>,
    /// Whether the shrinker has done all that it can to the trace.
    pub(crate) is_shrunk: bool,
    /// The line that rules the finding out, if it needs an extreme request or a promise that many
    /// allocators do not make.
    pub(crate) way_past: Option<ContractLine>,
    /// What the search had added to the contract, to get past earlier findings.
    pub(crate) found_under: Vec<ContractLine>,
}

impl Finding {
    pub(crate) fn new(subject: &Subject, trace: Trace, fault: Box<Fault>) -> Self {
        let message = match fault.block {
            Some(block) => fault.message.replace(BLOCK, &format!("`{}`", trace.name(block))),
            None => fault.message.clone(),
        };
        let trace = trace.labelled(subject.name(), None);
        let diagnosis = Diagnosis::bare(&trace.script, &fault, subject.contract());
        Self {
            subject: subject.clone(),
            trace,
            fault,
            message,
            diagnosis,
            remarks: Vec::new(),
            is_shrunk: false,
            way_past: None,
            found_under: Vec::new(),
        }
    }

    /// The name of the allocator at fault.
    #[must_use]
    pub fn subject(&self) -> &str {
        self.subject.name()
    }

    /// What it did wrong.
    #[must_use]
    pub fn kind(&self) -> Kind {
        self.fault.kind
    }

    /// One sentence on it, for people to read.
    #[must_use]
    pub fn message(&self) -> &str {
        &self.message
    }

    /// For a leak, how many bytes can no longer be had. Where free neighbours do not merge, it is
    /// what the largest block has lost.
    #[must_use]
    pub fn lost_bytes(&self) -> Option<usize> {
        self.fault.lost
    }

    /// A trace that gives this finding.
    #[must_use]
    pub fn trace(&self) -> &Trace {
        &self.trace
    }

    /// For a leak, each operation that loses bytes, as a line of the trace, and how many it loses.
    #[doc(hidden)]
    #[must_use]
    pub fn losses(&self) -> Vec<(String, usize)> {
        let line = |index: usize| self.trace.line(self.diagnosis.script.ops[index]);
        self.diagnosis.losses.iter().map(|loss| (line(loss.op), loss.bytes)).collect()
    }

    #[doc(hidden)]
    #[must_use]
    pub fn is_shrunk(&self) -> bool {
        self.is_shrunk
    }

    /// The line of a contract that rules it out, where one plainly does.
    #[doc(hidden)]
    #[must_use]
    pub fn way_past(&self) -> Option<ContractLine> {
        self.way_past
    }

    /// What the search had added to the subject's contract, as `--contract` takes it.
    #[doc(hidden)]
    #[must_use]
    pub fn added_to_contract(&self) -> Option<String> {
        let lines: Vec<String> = self.found_under.iter().map(ContractLine::to_string).collect();
        (!lines.is_empty()).then(|| lines.join(" "))
    }

    /// The same, with the name that `look_up` has for each frame that is only an offset in a file.
    #[doc(hidden)]
    #[must_use]
    pub fn with_frames_named(mut self, look_up: impl Fn(&Path, u64) -> Option<String>) -> Self {
        for frame in &mut self.fault.last_words.frames {
            if let Frame::InFile { file, offset } = frame
                && let Some(name) = look_up(Path::new(file), *offset)
            {
                *frame = Frame::Named { function: printable(&name).into_owned(), source: None };
            }
        }
        self
    }

    /// Whether its Rust test lacks the line that builds the allocator.
    #[doc(hidden)]
    #[must_use]
    pub fn rust_test_needs_a_line(&self) -> bool {
        self.subject.source.needs_a_line()
    }

    /// The most bytes that the trace's heap could grant.
    pub(crate) fn room(&self) -> usize {
        self.trace.script.total_bytes().max(self.diagnosis.quota.unwrap_or(0))
    }

    /// The contract that it was found under.
    #[doc(hidden)]
    #[must_use]
    pub fn contract(&self) -> &heapfuzz_allocators::Contract {
        self.subject.contract()
    }

    /// The operation that did the damage, as a line of the trace.
    #[doc(hidden)]
    #[must_use]
    pub fn guilty_operation(&self) -> Option<String> {
        self.diagnosis.guilty.map(|index| self.trace.line(self.diagnosis.script.ops[index]))
    }
}
