//! The built-in engine: seeded cases over several workers.

use std::time::{Duration, Instant};

use super::jobs::{Cases, Job};
use super::remote::{Remote, SHORT_PATIENCE};
use super::{Finding, Harness, Outcome};
use crate::generate::CASES_PER_SHAPE;
use crate::rig::Cell;
use crate::run::{Fault, Signature};
use crate::{Error, Kind};

/// How long a case that still makes calls may run past the campaign's time.
const GRACE: Duration = Duration::from_millis(500);

/// How long to fuzz, and from which seed.
///
/// A case depends only on the seed and its number, and the failing case with the lowest number is
/// the one reported. So a seed gives the same finding with any number of jobs.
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
    Searching { runs: u64, ops: u64, elapsed: Duration },
    Shrinking(Kind),
    Found(&'a Finding),
}

enum State {
    Idle,
    Running,
    Failed(Box<Fault>),
}

struct Lane {
    remote: Remote,
    cases: Cases,
    state: State,
}

impl Lane {
    fn pass_if_known(&mut self, known: &[Signature]) {
        if matches!(&self.state, State::Failed(fault) if known.contains(&fault.signature())) {
            self.pass_failed_case();
        }
    }

    fn pass_failed_case(&mut self) {
        self.remote.pulse.add(Cell::Runs, 1);
        self.cases.advance();
        self.state = State::Idle;
    }
}

struct Search {
    lanes: Vec<Lane>,
    known: Vec<Signature>,
    timeout: Duration,
    runs: u64,
    time: Duration,
    elapsed: Duration,
}

impl Search {
    fn sum(&self, cell: Cell) -> u64 {
        self.lanes.iter().map(|lane| lane.remote.pulse.get(cell)).sum()
    }

    fn first_failed(&self) -> Option<usize> {
        let failed = |&index: &usize| matches!(self.lanes[index].state, State::Failed(_));
        (0..self.lanes.len()).filter(failed).min_by_key(|&index| self.lanes[index].cases.next)
    }

    /// Runs until every case before the first that fails in a new way has been run, or time is up.
    fn run(&mut self, observe: &mut dyn FnMut(Progress<'_>)) -> Result<(), Error> {
        let knows_a_hang = self.known.iter().any(|(kind, _)| *kind == Kind::Hang);
        let patience = if knows_a_hang { SHORT_PATIENCE } else { self.timeout };
        let (started, before) = (Instant::now(), self.elapsed);
        loop {
            self.elapsed = before + started.elapsed();
            let overtime = self.elapsed.checked_sub(self.time);
            let failed = self.first_failed().map(|index| self.lanes[index].cases.next);
            let limit = failed.unwrap_or(if overtime.is_some() { 0 } else { self.runs });
            for lane in &mut self.lanes {
                lane.remote.pulse.set(Cell::CaseLimit, limit);
                // A silent worker is waited for, as it may turn out to hang.
                if matches!(lane.state, State::Running)
                    && overtime > Some(GRACE)
                    && !lane.remote.is_silent()
                {
                    lane.remote.retire();
                    (lane.state, lane.cases.next) = (State::Idle, u64::MAX);
                }
                if matches!(lane.state, State::Idle) && lane.cases.next < limit {
                    lane.remote.pulse.set(Cell::Case, lane.cases.next);
                    lane.remote.start(&Job::Fuzz(lane.cases, self.known.clone()), patience)?;
                    lane.state = State::Running;
                }
            }
            let mut running = false;
            for lane in self.lanes.iter_mut().filter(|lane| matches!(lane.state, State::Running)) {
                running = true;
                if let Some(done) = lane.remote.poll()? {
                    lane.cases.next = lane.remote.pulse.get(Cell::Case);
                    lane.state = done.fault.map_or(State::Idle, State::Failed);
                    lane.pass_if_known(&self.known);
                }
            }
            if !running {
                return Ok(());
            }
            let (runs, ops) = (self.sum(Cell::Runs), self.sum(Cell::Ops));
            observe(Progress::Searching { runs, ops, elapsed: self.elapsed });
        }
    }
}

impl Harness {
    /// Runs generated cases, and shrinks what they find.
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
        let (seed, workers) = (campaign.seed, campaign.jobs.max(1) as u64);
        let lane = |index: u64| {
            let cases = Cases { seed, next: index * CASES_PER_SHAPE, workers };
            Ok(Lane { remote: Remote::new(&self.subject)?, cases, state: State::Idle })
        };
        let mut search = Search {
            lanes: (0..workers).map(lane).collect::<Result<_, Error>>()?,
            known: Vec::new(),
            timeout: self.timeout,
            runs: campaign.runs,
            time: campaign.time.unwrap_or(Duration::MAX),
            elapsed: Duration::ZERO,
        };
        let mut outcome = Outcome::default();
        while outcome.findings.is_empty() || campaign.keep_going && !crate::sys::interrupted() {
            match search.run(observe) {
                Err(error) if !error.is_interrupted() => return Err(error),
                _ => {}
            }
            let Some(lane) = search.first_failed().map(|index| &mut search.lanes[index]) else {
                break;
            };
            let State::Failed(fault) = std::mem::replace(&mut lane.state, State::Idle) else {
                break;
            };
            let (case, script) = (lane.cases.next, lane.remote.pulse.tape());
            lane.pass_failed_case();
            search.known.push(fault.signature());
            search.lanes.iter_mut().for_each(|lane| lane.pass_if_known(&search.known));
            observe(Progress::Shrinking(fault.kind));
            let mut finding = self.minimize(script, fault);
            finding.remarks.insert(0, format!("Found by seed {seed} in case {case}."));
            observe(Progress::Found(&finding));
            outcome.findings.push(finding);
        }
        outcome.runs = search.sum(Cell::Runs);
        (outcome.tally.ops, outcome.tally.granted) =
            (search.sum(Cell::Ops), search.sum(Cell::Granted));
        outcome.interrupted = crate::sys::interrupted();
        Ok(outcome)
    }
}
