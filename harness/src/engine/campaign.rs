//! The built-in engine: seeded cases over several workers.

use std::time::{Duration, Instant};

use heapfuzz_allocators::Contract;

use super::allowance::Allowance;
use super::confirm::Confirmation;
use super::known::KnownBugs;
use super::minimize::FailedCase;
use super::shards::{GRACE, Shards};
use super::unsettled::UnsettledCase;
use super::{Harness, Outcome};
use crate::error::Error;
use crate::exec::Signature;
use crate::finding::{ContractLine, Finding};
use crate::model::{Kind, Script, Trace};
use crate::search::Corpus;
use crate::sys::{has_one_core, interrupted};

/// How far a search goes at most.
struct Extent {
    runs: u64,
    time: Duration,
}

/// As far as a search does by default. One with no limit must still end once it has a finding.
const BENEATH_A_LINE: Extent = Extent { runs: 10_000, time: Duration::from_secs(10) };
/// Cases under `recovers=steady` are slow.
const AFTER_UNMERGED: Extent = Extent { runs: 1000, time: Duration::from_secs(4) };

/// How long to fuzz, and from which seed.
///
/// A case depends only on the seed and its number, and the failing case with the lowest number is
/// the one reported. So a seed gives the same finding with any number of jobs.
///
/// If the subject was built with coverage, cases also depend on those before them. Then a seed gives
/// the same finding only with one job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Campaign {
    /// 0 by default.
    pub seed: u64,
    /// The most cases to run; 10,000 by default.
    pub runs: u64,
    /// The most time to search for, not counting shrinking; no limit by default.
    pub time: Option<Duration>,
    /// The number of worker processes; 1 by default.
    pub jobs: usize,
    /// Whether to go on after a finding, to those of other kinds and panics at other places.
    pub keep_going: bool,
}

impl Default for Campaign {
    fn default() -> Self {
        Self { seed: 0, runs: 10_000, time: None, jobs: 1, keep_going: false }
    }
}

/// News from a running campaign.
#[allow(missing_docs)]
pub enum Progress<'a> {
    Searching { runs: u64, ops: u64, edges: u64, elapsed: Duration },
    Shrinking(Kind),
    Found(&'a Finding),
}

/// What a failing case turns out to be.
enum Judged {
    New(Box<Finding>),
    Known,
    /// It failed only through a shortcut, which the harness no longer takes.
    Withdrawn,
}

/// What a campaign carries from one contract to the next.
struct Search<'a> {
    corpus: Option<Corpus>,
    known: KnownBugs,
    /// The kinds that are ignored, and the findings so far that no line has ruled out.
    passed_over: Vec<Signature>,
    /// What has been added to the subject's contract, to get past earlier findings.
    lines: Vec<ContractLine>,
    /// The time that has gone into searching, and not into findings.
    elapsed: Duration,
    outcome: Outcome,
    observe: &'a mut dyn FnMut(Progress<'_>),
}

impl Search<'_> {
    /// Searches under the contract of `harness`.
    fn run(&mut self, harness: &mut Harness, campaign: &Campaign) -> Result<(), Error> {
        let mut shards = Shards::new(harness, campaign, self.corpus.as_ref(), &self.passed_over)?;
        let mut goes_on = true;
        while goes_on && let Some(case) = shards.next_failure(self.observe)? {
            let signature = case.failing.fault.signature();
            let started = Instant::now();
            match self.judge(harness, campaign.seed, case, harness.shrink_time) {
                Judged::New(finding) => {
                    // The rest of the time is for the search beneath the line.
                    if finding.way_past.is_some_and(|line| line != ContractLine::RecoversSteady) {
                        shards.give_up_half_the_time_left();
                    }
                    shards.pass_over(signature.clone());
                    self.report(*finding, signature);
                    goes_on = campaign.keep_going;
                }
                Judged::Known => shards.elapsed += started.elapsed(),
                Judged::Withdrawn => shards.go_on_with(&harness.subject),
            }
            goes_on &= !interrupted();
        }
        // Proofs are slow, and beneath a line the verdict is a finding whatever they show.
        let needs_proofs = self.lines.is_empty() || campaign.keep_going;
        if goes_on && needs_proofs && !shards.passes_over(Kind::Leak) {
            self.prove(harness, campaign, std::mem::take(&mut shards.unsettled))?;
        }
        self.elapsed += shards.elapsed;
        shards.count_into(&mut self.outcome);
        Ok(())
    }

    /// Settles the cases that were still losing memory.
    fn prove(
        &mut self,
        harness: &mut Harness,
        campaign: &Campaign,
        cases: Vec<UnsettledCase>,
    ) -> Result<(), Error> {
        let started = Instant::now();
        let proofs = harness.prove_unsettled(cases, campaign)?;
        self.outcome.unsettled.extend(proofs.open);
        if let Some(case) = proofs.failed {
            let signature = case.failing.fault.signature();
            // Its proof was work on this finding too.
            let time = harness.shrink_time - started.elapsed().min(harness.shrink_time / 2);
            if let Judged::New(finding) = self.judge(harness, campaign.seed, case, time) {
                self.report(*finding, signature);
            }
        }
        Ok(())
    }

    /// Does all the work on a failing case, within `time`.
    fn judge(
        &mut self,
        harness: &mut Harness,
        seed: u64,
        case: FailedCase,
        time: Duration,
    ) -> Judged {
        if !self.known.has_any_like(&case.failing.fault) {
            (self.observe)(Progress::Shrinking(case.failing.fault.kind));
        }
        let allowance = Allowance::starting_now(time);
        let Some(minimized) = self.known.smallest_if_new(harness, allowance, case.failing) else {
            self.outcome.known_cases += 1;
            return Judged::Known;
        };
        let mut finding = harness.finding_of(allowance, minimized);
        if let Confirmation::Withdrawn(why) = harness.confirm(&mut finding) {
            self.outcome.withdrawn.push(why);
            return Judged::Withdrawn;
        }
        finding.found_under.clone_from(&self.lines);
        let under = match finding.added_to_contract() {
            Some(lines) => format!(", under `{lines}`"),
            None => String::new(),
        };
        finding.remarks.insert(0, format!("Found by seed {seed} in case {}{under}.", case.number));
        Judged::New(Box::new(finding))
    }

    fn report(&mut self, finding: Finding, signature: Signature) {
        // Beneath its line, a fault like it is another bug.
        if finding.way_past.is_none() {
            self.passed_over.push(signature);
        }
        (self.observe)(Progress::Found(&finding));
        self.outcome.findings.push(finding);
    }

    /// Adds the lines of the findings so far to those in force. False if none of them is new.
    fn take_new_lines(&mut self, mut contract: Contract) -> bool {
        let before = contract;
        for line in self.outcome.findings.iter().filter_map(Finding::way_past) {
            if line.applied_to(contract) != contract {
                contract = line.applied_to(contract);
                self.lines.retain(|&earlier| !earlier.has_key_of(line));
                self.lines.push(line);
            }
        }
        contract != before
    }

    /// What is left of `campaign` for the search beneath the lines.
    fn rest_of(&self, campaign: &Campaign) -> Campaign {
        let most = if self.lines.contains(&ContractLine::RecoversSteady) {
            AFTER_UNMERGED
        } else if campaign.keep_going {
            Extent { runs: u64::MAX, time: Duration::MAX }
        } else if campaign.time.is_some() {
            Extent { runs: u64::MAX, ..BENEATH_A_LINE }
        } else {
            BENEATH_A_LINE
        };
        let left = |time: Duration| time.saturating_sub(self.elapsed).clamp(GRACE, most.time);
        Campaign { runs: campaign.runs.min(most.runs), time: campaign.time.map(left), ..*campaign }
    }
}

impl Harness {
    /// Runs generated cases, and shrinks what they find.
    ///
    /// Some findings are ruled out by one line of a contract, such as those that need a size near
    /// `usize::MAX`. The report gives that line, and the search goes on as if it had been added.
    ///
    /// # Errors
    ///
    /// See [`Error`].
    pub fn fuzz(&mut self, campaign: &Campaign) -> Result<Outcome, Error> {
        self.fuzz_observed(campaign, &mut |_| {})
    }

    #[doc(hidden)]
    pub fn fuzz_observed(
        &mut self,
        campaign: &Campaign,
        observe: &mut dyn FnMut(Progress<'_>),
    ) -> Result<Outcome, Error> {
        let mut search = Search {
            corpus: self.follows_coverage.then(|| Corpus::new(self.seeds())).transpose()?,
            known: KnownBugs::learn(self)?,
            passed_over: self.ignored.iter().copied().map(Signature::any).collect(),
            lines: Vec::new(),
            elapsed: Duration::ZERO,
            outcome: Outcome { is_campaign: true, ..Outcome::default() },
            observe,
        };
        search.run(self, campaign)?;
        let mut contract = *self.subject.contract();
        while !interrupted() && search.take_new_lines(contract) {
            let mut beneath = self.beneath(&search.lines).ignoring(&self.ignored);
            contract = *beneath.subject.contract();
            let rest = search.rest_of(campaign);
            search.run(&mut beneath, &rest)?;
        }

        let Search { mut outcome, corpus, known, .. } = search;
        outcome.interrupted = interrupted();
        outcome.mended = known.mended;
        outcome.raced_on_one_core = contract.threads && has_one_core();
        if let Some(corpus) = corpus {
            outcome.reached = corpus.reached();
            if self.corpus.is_some() {
                outcome.corpus = corpus.scripts().into_iter().map(Trace::from_script).collect();
            }
        }
        Ok(outcome)
    }

    /// The shortest first, so that those are the ones to be kept again.
    fn seeds(&self) -> Vec<Script> {
        let runnable = |Trace { script, .. }: &Trace| {
            self.subject.fit(script.with_ops(script.ops.iter().copied()))
        };
        let mut seeds: Vec<Script> = self.corpus.iter().flatten().map(runnable).collect();
        seeds.sort_by_key(|script| (script.ops.len(), script.heap.size));
        seeds
    }
}
