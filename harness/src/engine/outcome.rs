//! What a replay, a shrink or a campaign gives.

use crate::finding::Finding;
use crate::memory::Unserved;
use crate::model::Trace;
use crate::oracle::leaks::Excuse;
use crate::oracle::{Answers, Tally};
use crate::sys::coverage::Site;
use crate::text::counted;

/// With fewer, that none was granted may be chance.
const MANY_REFUSALS: u64 = 20;
/// A heap that grants less gives only what all its blocks have anyway.
const USUAL_ALIGN: u64 = 32;

/// The result of a replay, a shrink or a campaign.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub(super) findings: Vec<Finding>,
    pub(super) runs: u64,
    pub(super) tally: Tally,
    pub(super) interrupted: bool,
    pub(super) is_campaign: bool,
    /// Whether the time ran out in the middle of a long search for a leak.
    pub(super) was_cut_short: bool,
    /// The cases of a campaign whose loss was neither proved nor seen to level off.
    pub(super) unsettled: Vec<Trace>,
    pub(super) raced_on_one_core: bool,
    /// The cases that met a known bug.
    pub(super) known_cases: u64,
    pub(super) mended: Vec<usize>,
    pub(super) reached: Vec<Site>,
    pub(super) corpus: Vec<Trace>,
    /// The set of calls that the backing store could not serve.
    pub(super) unserved: u64,
    /// Why findings were withdrawn.
    pub(super) withdrawn: Vec<String>,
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

    /// The edges of the allocator's code that a campaign covered. It is 0 without coverage.
    #[must_use]
    pub fn edges(&self) -> u64 {
        self.reached.len() as u64
    }

    #[doc(hidden)]
    #[must_use]
    pub fn reached(&self) -> &[Site] {
        &self.reached
    }

    /// See [`Harness::with_corpus`](super::Harness::with_corpus).
    #[doc(hidden)]
    #[must_use]
    pub fn corpus(&self) -> &[Trace] {
        &self.corpus
    }

    /// The cases that met a [known](super::Harness::with_known) bug.
    #[doc(hidden)]
    #[must_use]
    pub fn known_cases(&self) -> u64 {
        self.known_cases
    }

    /// The indexes of the known traces that no longer fail.
    #[doc(hidden)]
    #[must_use]
    pub fn mended(&self) -> &[usize] {
        &self.mended
    }

    /// The lines of a replayed trace that were outside the allocator's contract, and not run.
    #[must_use]
    pub fn skipped(&self) -> u64 {
        self.tally.skipped.values().sum()
    }

    /// Whether nothing was found only because nothing was tested: a campaign was granted no
    /// allocation, or the contract ruled out all of a trace. It is also true if memory was still
    /// being lost, too slowly to prove a leak, when the budget for that ran out.
    #[must_use]
    pub fn is_untested(&self) -> bool {
        let is_empty = match self.is_campaign {
            true => self.tally.counts.granted() == 0,
            false => self.tally.ops == 0 && self.skipped() > 0,
        };
        (is_empty || self.is_unsettled() || !self.unserved_calls().is_empty())
            && self.findings.is_empty()
            && !self.interrupted
    }

    fn unserved_calls(&self) -> Vec<Unserved> {
        // An allocator that grants later blocks has done without what it was refused.
        let has_started = self.tally.counts.granted() > 0;
        let matters = |call: &Unserved| *call != Unserved::FirstMemory || !has_started;
        Unserved::all_in(self.unserved).filter(matters).collect()
    }

    /// Whether some trace was still losing memory when the budget for proving a leak ran out.
    #[doc(hidden)]
    #[must_use]
    pub fn is_unsettled(&self) -> bool {
        self.tally.is_unsettled || !self.unsettled.is_empty()
    }

    /// Those traces of a campaign, the shortest first.
    #[doc(hidden)]
    #[must_use]
    pub fn unsettled(&self) -> &[Trace] {
        &self.unsettled
    }

    /// Each excuse that was needed, with the number of runs that needed it.
    #[doc(hidden)]
    #[must_use]
    pub fn excused(&self) -> Vec<(Excuse, u64)> {
        let with_runs = |&excuse: &Excuse| (excuse, self.tally.counts.excused(excuse));
        Excuse::ALL.iter().map(with_runs).filter(|&(_, runs)| runs > 0).collect()
    }

    fn unsettled_warning(&self) -> String {
        if self.unsettled.is_empty() {
            return "the trace was still losing memory when the budget ran out, too slowly to prove a leak".into();
        }
        format!(
            "memory was still being lost in {} when the time or the budget for proving a leak ran \
             out. A replay has no limit of time, and a longer `--shrink-time` gives the search more",
            counted(self.unsettled.len(), "case")
        )
    }

    /// What a clean result does not cover.
    #[doc(hidden)]
    #[must_use]
    pub fn warnings(&self) -> Vec<String> {
        let skipped = |(why, &count)| {
            format!("{} skipped as outside the contract: {why}", counted(count, "line"))
        };
        let mut warnings: Vec<String> = self.tally.skipped.iter().map(skipped).collect();
        warnings.extend_from_slice(&self.withdrawn);
        warnings.extend(self.unserved_calls().into_iter().map(|call| call.explanation().into()));
        warnings.extend(
            self.tally
                .declined
                .then(|| "the allocator declined the heap, so nothing was run".into()),
        );
        if self.is_unsettled() && self.findings.is_empty() {
            warnings.push(self.unsettled_warning());
        }
        if let runs @ 1.. = self.tally.counts.excused(Excuse::GaveUp) {
            warnings.push(format!("in {} the allocator aborted, or crashed in a thread's first request, when its backing store refused it, which is no finding", counted(runs, "run")));
        }
        if self.raced_on_one_core && self.findings.is_empty() {
            warnings.push(
                "there is only one core, so threads took turns and a race would be missed".into(),
            );
        }
        if self.tally.counts.reused_whole > 0 {
            let waste = "a small block took the whole of a freed one, which was over a quarter of \
                         the heap. That is no finding, and splits=no says that it is meant";
            warnings.push(waste.into());
        }
        if self.is_campaign && self.findings.is_empty() && !self.is_untested() {
            let cut_short = "the time ran out while one case was being probed for a leak; more time may find one";
            warnings.extend(self.was_cut_short.then(|| cut_short.into()));
            let counts = &self.tally.counts;
            let never = counts
                .by_operation()
                .filter(|(_, answers)| answers.granted == 0 && answers.refused >= MANY_REFUSALS);
            warnings.extend(never.map(|(name, Answers { refused, .. })| {
                format!("`{name}` was never granted, in {refused} requests")
            }));
            let largest = |bits: u64| 1u64 << bits.max(1).ilog2();
            let (granted, refused) =
                (largest(counts.aligns.granted), largest(counts.aligns.refused));
            if granted < refused && granted < USUAL_ALIGN && self.tally.ops >= 1000 * MANY_REFUSALS
            {
                warnings.push(format!("an alignment over {granted} was never granted"));
            }
        }
        warnings
    }

    /// Each operation that was asked for, with its grants and refusals.
    #[doc(hidden)]
    #[must_use]
    pub fn answers(&self) -> Vec<(&'static str, Answers)> {
        self.tally.counts.by_operation().collect()
    }

    /// The most that live blocks took of a heap, in percent.
    #[doc(hidden)]
    #[must_use]
    pub fn fullest(&self) -> f64 {
        self.tally.counts.fullest as f64 / 10.0
    }

    /// Counts the runs of `other` as well.
    #[doc(hidden)]
    pub fn add_runs(&mut self, other: &Self) {
        self.runs += other.runs;
        self.tally.ops += other.tally.ops;
        self.tally.counts.add(&other.tally.counts);
    }

    #[doc(hidden)]
    #[must_use]
    pub fn was_interrupted(&self) -> bool {
        self.interrupted
    }
}
