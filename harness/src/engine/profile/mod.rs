//! Finding the strongest contract that a subject keeps: measure, propose, and weaken until it holds.

mod capacity;
mod costs;
mod experiments;
mod measure;
mod proposal;
mod result;
mod trial;

use heapfuzz_allocators::{Contract, Placement, Recovers};

use self::experiments::Experiments;
use self::measure::measure;
use self::proposal::{Proposal, Stage};
pub use self::result::Profile;
use self::trial::{Trial, under};
use super::{Campaign, Harness, Outcome};
use crate::error::Error;
use crate::model::Shape;
use crate::oracle::PROMISED_FITS;

/// The usual cases that must pass in a row, before the promises and with all of them.
const FIRST_CASES: u64 = 3000;
const LAST_CASES: u64 = 1200;
/// Each heap of a subject that maps its memory takes a new process.
const CASES_WITH_BACKING: u64 = 300;
/// The aimed cases that must pass in a row at each stage.
const AIMED_CASES: [(Stage, u64); 4] = [
    (Stage::Capacity, 2000),
    (Stage::UnusualRequests, 2000),
    (Stage::Fits, 2000),
    (Stage::Placement, 6000),
];

/// `contract` without what a profile measures anew.
fn without_measures(mut contract: Contract) -> Contract {
    macro_rules! reset {
        ($($key:ident)*) => { $(contract.$key = Contract::new().$key;)* };
    }
    reset! {
        block_overhead granule min_block size_classes capacity_percent capacity_bytes heap_overhead
        max_exact_fit fit min_split fit_margin_percent
        promised_size promised_align promised_blocks promised_reallocs promised_zeroed promised_region
    }
    contract
}

impl Harness {
    /// Measures what the allocator does, and gives the strongest contract that held in some
    /// thousands of cases. The subject's limits stay as they are. The same seed gives the same
    /// profile.
    ///
    /// ```no_run
    /// use heapfuzz::{Harness, Subject};
    ///
    /// let subject = Subject::of::<heapfuzz_allocators::HoleList>("hole-list");
    /// let profile = Harness::new(&subject).profile(1)?;
    /// println!("{}", profile.contract_text().expect("no bug was met"));
    /// # Ok::<(), heapfuzz::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// See [`Error`].
    pub fn profile(&mut self, seed: u64) -> Result<Profile, Error> {
        let subject = under(&self.subject, without_measures(*self.subject.contract()));
        let mut plain = Self::new(&subject).with_timeout(self.timeout).ignoring(&self.ignored);
        match plain.profile_anew(seed) {
            Err(error) if error.is_interrupted() => {
                Ok(Profile::failed(Outcome { interrupted: true, ..Outcome::default() }))
            }
            profile => profile,
        }
    }

    fn profile_anew(&mut self, seed: u64) -> Result<Profile, Error> {
        let start = *self.subject.contract();
        // A store may refuse anything, so nothing can be promised of a heap that draws on one.
        let has_capacity = self.subject.memory().store().is_none();
        let mut lab = Experiments::new(&self.subject, self.timeout)?;
        let Some(measured) = measure(&mut lab, start, has_capacity)? else {
            // A campaign tells a subject that fails at once from one that refuses everything.
            let outcome =
                self.fuzz(&Campaign { seed, runs: FIRST_CASES, ..Campaign::default() })?;
            let is_clean =
                outcome.findings.is_empty() && !outcome.is_untested() && !outcome.interrupted;
            return Ok(Profile {
                contract: is_clean.then_some(start),
                has_capacity,
                ..Profile::failed(outcome)
            });
        };
        let figures = measured.contract;
        let quota = Shape { size: measured.large, offset: 0 };
        let fixed_count = if has_capacity { None } else { lab.fixed_count(quota)? };
        let has_exact_gaps =
            self.checks()?.iter().any(|check| check.name == PROMISED_FITS && check.needs.is_none());
        let mut trial = Trial {
            harness: self,
            lab,
            proposal: Proposal::new(measured, has_capacity),
            seed,
            outcome: Outcome { is_campaign: true, ..Outcome::default() },
            not_recovered: None,
            next: [0; 2],
            counterexamples: 0,
        };
        let held = match has_capacity {
            true => try_promises(&mut trial, has_exact_gaps)?,
            false => trial.passes(CASES_WITH_BACKING, false)?,
        };
        Ok(Profile {
            contract: held.then(|| trial.proposal.contract()),
            has_capacity,
            fixed_count,
            min_split: figures.min_split,
            not_recovered: trial.not_recovered,
            outcome: trial.outcome,
        })
    }
}

/// False if it has met a bug. With `has_exact_gaps` the subject's own hooks judge its placement.
fn try_promises(trial: &mut Trial<'_>, has_exact_gaps: bool) -> Result<bool, Error> {
    let start = trial.proposal.best;
    // To claim more than the subject's author does takes more evidence.
    let is_raised = start.frees && start.recovers == Recovers::Steady;
    if is_raised {
        trial.proposal.best.recovers = Recovers::Full;
    }
    if !trial.passes(FIRST_CASES, false)?
        || is_raised
            && trial.proposal.best.recovers == Recovers::Full
            && !trial.passes(4 * FIRST_CASES, false)?
    {
        return Ok(false);
    }
    for (stage, cases) in AIMED_CASES {
        trial.proposal.stage = stage;
        if !has_exact_gaps {
            let is_tried = stage == Stage::Placement && trial.proposal.has_tight_fit();
            trial.proposal.best.placement =
                if is_tried { Placement::FirstFit } else { Placement::Any };
        }
        if !trial.passes(cases, true)? {
            return Ok(false);
        }
    }
    if !has_exact_gaps && !trial.proposal.has_tight_fit() {
        trial.proposal.best.placement = Placement::Any;
    }
    trial.proposal.stage = Stage::Final;
    trial.passes(LAST_CASES, false)
}
