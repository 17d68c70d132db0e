//! The bugs that the user accepts, and whether a failing case has met one of them.
//!
//! Where the evidence does not show that two faults are one bug, they count as two.

use super::Harness;
use super::allowance::{Allowance, Part};
use super::likeness::{have_one_outline, scripts_between};
use super::minimize::{Failing, Leeway, Minimized};
use crate::error::Error;
use crate::exec::{Fault, Frame, Signature};
use crate::finding::last_words_of;
use crate::model::{Kind, Limits, Script};
use crate::oracle::RunOptions;
use crate::sys::interrupted;

/// With the caller too, a helper that aborts for many reasons is not taken for one bug.
const FRAMES_COMPARED: usize = 2;

/// Where a subject died.
#[derive(PartialEq)]
enum Spot {
    /// The signature has its line.
    Panic,
    Stack(Vec<Frame>),
}

enum Mark {
    DiesAt(Spot),
    /// For a fault that has no place in the code: a script that shows it.
    ShrinksTo(Script),
}

struct KnownBug {
    signature: Signature,
    mark: Mark,
}

#[derive(Default)]
pub(super) struct KnownBugs {
    bugs: Vec<KnownBug>,
    /// The indexes of the known traces that no longer fail.
    pub mended: Vec<usize>,
}

impl KnownBugs {
    /// Runs the known traces, so that what they are compared by is of this very build.
    pub fn learn(harness: &mut Harness) -> Result<Self, Error> {
        let mut known = Self::default();
        for (index, trace) in harness.known.clone().into_iter().enumerate() {
            let script = harness.subject.fit(trace.script);
            harness.remote()?.end_worker();
            match harness.run(&script, RunOptions::WHOLE).map(|done| done.fault) {
                Ok(Some(fault)) => known.add(harness, Failing { script, fault }),
                Ok(None) => known.mended.push(index),
                Err(error) if error.is_interrupted() => break,
                Err(error) => return Err(error),
            }
        }
        Ok(known)
    }

    fn add(&mut self, harness: &mut Harness, failing: Failing) {
        let allowance = Allowance::starting_now(harness.shrink_time);
        let signature = failing.fault.signature();
        let marks = match harness.spot_of(allowance, &failing) {
            Some(spot) => vec![Mark::DiesAt(spot)],
            None => vec![
                Mark::ShrinksTo(failing.script.with_ops(failing.script.ops.iter().copied())),
                Mark::ShrinksTo(
                    harness.smallest(allowance, failing, Leeway::Gradual).failing.script,
                ),
            ],
        };
        for mark in marks {
            self.bugs.push(KnownBug { signature: signature.clone(), mark });
        }
    }

    fn marks_like(&self, fault: &Fault) -> Vec<&Mark> {
        let signature = fault.signature();
        self.bugs.iter().filter(|bug| bug.signature == signature).map(|bug| &bug.mark).collect()
    }

    pub fn has_any_like(&self, fault: &Fault) -> bool {
        !self.marks_like(fault).is_empty()
    }

    /// Shrinks a failing case, unless it has met a known bug.
    pub fn smallest_if_new(
        &self,
        harness: &mut Harness,
        allowance: Allowance,
        failing: Failing,
    ) -> Option<Minimized> {
        let marks = self.marks_like(&failing.fault);
        if marks.is_empty() {
            return Some(harness.smallest(allowance, failing, Leeway::Any));
        }
        if let Some(spot) = harness.spot_of(allowance, &failing) {
            if marks.iter().any(|mark| matches!(mark, Mark::DiesAt(known) if *known == spot)) {
                return None;
            }
            return Some(harness.smallest_dying_at(&spot, allowance, failing));
        }
        let minimized = harness.smallest(allowance, failing, Leeway::Gradual);
        let is_known = harness.until(allowance.end_of(Part::Diagnosis), |harness| {
            for mark in marks {
                if let Mark::ShrinksTo(known) = mark
                    && harness.is_form_of(known, &minimized.failing)?
                {
                    return Ok(true);
                }
            }
            Ok(false)
        });
        // Ctrl-C must not turn a known bug into a finding.
        if is_known.unwrap_or(false) || interrupted() { None } else { Some(minimized) }
    }
}

impl Harness {
    /// `None` unless the subject panicked or crashed, at a line that is known.
    fn spot_of(&mut self, allowance: Allowance, failing: &Failing) -> Option<Spot> {
        if failing.fault.panicked_at.is_some() {
            return Some(Spot::Panic);
        }
        if failing.fault.kind != Kind::Crash {
            return None;
        }
        let timeout = self.timeout_for(&failing.script);
        let last_words = self.until(allowance.end_of(Part::Diagnosis), |harness| {
            last_words_of(harness.remote()?, &failing.script, Kind::Crash, timeout)
        });
        let mut frames = last_words.ok()??.frames;
        frames.truncate(FRAMES_COMPARED);
        frames.first()?.is_exact().then_some(Spot::Stack(frames))
    }

    /// The shrinker does not look at stacks, so it may turn a new crash into a known one.
    fn smallest_dying_at(
        &mut self,
        spot: &Spot,
        allowance: Allowance,
        failing: Failing,
    ) -> Minimized {
        for leeway in [Leeway::Gradual, Leeway::SameSizes] {
            let minimized = self.smallest(allowance, failing.clone(), leeway);
            if self.spot_of(allowance, &minimized.failing).as_ref() == Some(spot) {
                return minimized;
            }
        }
        Minimized::as_it_is(failing, "The trace is not shrunk, as a smaller one crashed elsewhere.")
    }

    /// Whether `found` has the operations of `known`, and fails all the way to its numbers.
    fn is_form_of(&mut self, known: &Script, found: &Failing) -> Result<bool, Error> {
        if !have_one_outline(known, &found.script) {
            return Ok(false);
        }
        for mut script in scripts_between(&found.script, known) {
            script.heap = self.subject.contract().nearest(script.heap);
            if self.fails_again(&script, &found.fault, RunOptions::SIGNATURE)?.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
