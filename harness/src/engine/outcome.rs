//! What the harness found.

use std::fmt;

use super::Diagnosis;
use crate::run::{BLOCK, Fault, Tally};
use crate::text::counted;
use crate::{Kind, Subject, Trace, report};

/// A fault of an allocator, with a trace that shows it. It prints as the full report.
#[derive(Clone)]
pub struct Finding {
    pub(crate) subject: Subject,
    pub(crate) trace: Trace,
    pub(crate) fault: Box<Fault>,
    pub(crate) message: String,
    pub(crate) diagnosis: Diagnosis,
    /// How the trace came about.
    pub(crate) remarks: Vec<String>,
}

impl Finding {
    pub(super) fn new(subject: &Subject, trace: Trace, fault: Box<Fault>) -> Self {
        let message = match fault.block {
            Some(block) => fault.message.replace(BLOCK, &format!("`{}`", trace.name(block))),
            None => fault.message.clone(),
        };
        let trace = trace.labelled(subject.name(), None);
        let diagnosis = Diagnosis::bare(&trace.script, &fault);
        Self { subject: subject.clone(), trace, fault, message, diagnosis, remarks: Vec::new() }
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

    /// The source of a Rust `#[test]` that shows the fault and needs no harness, for a bug report.
    #[must_use]
    pub fn to_rust_test(&self) -> String {
        report::standalone_test(self)
    }

    /// The report, with at most `ops` operations around the guilty one.
    #[doc(hidden)]
    #[must_use]
    pub fn abridged(&self, ops: usize) -> String {
        report::text(self, ops)
    }

    /// The operation that did the damage, as a line of the trace.
    #[doc(hidden)]
    #[must_use]
    pub fn guilty_operation(&self) -> Option<String> {
        self.diagnosis.guilty.map(|index| self.trace.line(self.diagnosis.script.ops[index]))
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

/// The result of a replay, a shrink or a campaign.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub(super) findings: Vec<Finding>,
    pub(super) runs: u64,
    pub(super) tally: Tally,
    pub(super) interrupted: bool,
}

impl Outcome {
    /// What was found. Empty if all is well.
    #[must_use]
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// The traces run, not counting those tried while shrinking.
    #[must_use]
    pub fn runs(&self) -> u64 {
        self.runs
    }

    /// The operations of those traces that reached the allocator.
    #[must_use]
    pub fn ops(&self) -> u64 {
        self.tally.ops
    }

    /// The lines of a replayed trace that were outside the allocator's contract, and not run.
    #[must_use]
    pub fn skipped(&self) -> u64 {
        self.tally.skipped.values().sum()
    }

    /// What a clean result does not cover.
    #[doc(hidden)]
    #[must_use]
    pub fn warnings(&self) -> Vec<String> {
        let skipped = self.tally.skipped.iter().map(|(why, &count)| {
            format!("{} skipped as outside the contract: {why}", counted(count, "line"))
        });
        let declined = "the allocator declined the heap, so nothing was run";
        skipped.chain(self.tally.declined.then(|| declined.into())).collect()
    }

    #[doc(hidden)]
    #[must_use]
    pub fn granted_nothing(&self) -> bool {
        self.tally.granted == 0 && self.findings.is_empty()
    }

    #[doc(hidden)]
    #[must_use]
    pub fn was_interrupted(&self) -> bool {
        self.interrupted
    }
}
