//! What a replay, a shrink or a campaign gives.

use crate::finding::Finding;
use crate::oracle::Tally;
use crate::text::counted;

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
