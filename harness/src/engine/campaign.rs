//! The built-in engine: seeded cases over several workers.

use std::time::{Duration, Instant};

use heapfuzz_allocators::Recovers;

use super::confirm::Confirmation;
use super::unsettled::UnsettledCase;
use super::{Harness, Outcome};
use crate::error::Error;
use crate::exec::{ANY_PLACE, Fault, Signature, Stage};
use crate::finding::Finding;
use crate::model::{Kind, Script, Trace};
use crate::search::{CASES_PER_SHAPE, Corpus};
use crate::subject::Subject;
use crate::sys::Word;
use crate::worker::{self, Cases, Job, Output, Remote, SHORT_TIMEOUT};

/// How long a case that still makes calls may run past the campaign's time.
const GRACE: Duration = Duration::from_millis(500);

/// How far the search goes on as `recovers=steady`, once neighbours have failed to merge.
const RUNS_AFTER_UNMERGED: u64 = 1000;
const TIME_AFTER_UNMERGED: Duration = Duration::from_secs(4);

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

enum State {
    Idle,
    Running,
    Failed(Box<Fault>),
}

struct Shard {
    remote: Remote,
    cases: Cases,
    state: State,
}

impl Shard {
    fn pass_if_known(&mut self, known: &[Signature]) {
        if matches!(&self.state, State::Failed(fault) if fault.is_among(known)) {
            self.pass_failed_case();
        }
    }

    /// The case that it is running, or has stopped at.
    fn unsettled_case(&self) -> UnsettledCase {
        let channel = &self.remote.channel;
        UnsettledCase { number: channel.progress.case.get(), script: channel.journal.script() }
    }

    fn pass_failed_case(&mut self) {
        self.remote.channel.progress.runs.add(1);
        self.cases.advance();
        self.state = State::Idle;
    }
}

struct Search {
    shards: Vec<Shard>,
    corpus: Option<Corpus>,
    known: Vec<Signature>,
    timeout: Duration,
    runs: u64,
    time: Duration,
    elapsed: Duration,
    was_cut_short: bool,
    unsettled: Vec<UnsettledCase>,
}

impl Search {
    fn sum(&self, word: fn(&worker::Progress) -> &Word) -> u64 {
        self.shards.iter().map(|shard| word(&shard.remote.channel.progress).get()).sum()
    }

    /// Cases that have failed on another form of the subject are run again.
    fn go_on_with(&mut self, subject: &Subject) {
        for shard in &mut self.shards {
            shard.remote.end_worker();
            shard.remote.subject = subject.clone();
            shard.state = State::Idle;
        }
    }

    fn first_failed(&self) -> Option<usize> {
        let failed = |&index: &usize| matches!(self.shards[index].state, State::Failed(_));
        (0..self.shards.len()).filter(failed).min_by_key(|&index| self.shards[index].cases.next)
    }

    /// Runs until every case before the first that fails in a new way has been run, or time is up.
    fn run(&mut self, observe: &mut dyn FnMut(Progress<'_>)) -> Result<(), Error> {
        let knows_a_hang = self.known.iter().any(|(kind, _)| *kind == Kind::Hang);
        let timeout = if knows_a_hang { SHORT_TIMEOUT } else { self.timeout };
        let (started, before) = (Instant::now(), self.elapsed);
        loop {
            self.elapsed = before + started.elapsed();
            let overtime = self.elapsed.checked_sub(self.time);
            let failed = self.first_failed().map(|index| self.shards[index].cases.next);
            let limit = failed.unwrap_or(if overtime.is_some() { 0 } else { self.runs });
            for shard in &mut self.shards {
                shard.remote.channel.progress.case_limit.set(limit);
                // A silent worker is waited for, as it may turn out to hang.
                if matches!(shard.state, State::Running)
                    && overtime > Some(GRACE)
                    && !shard.remote.is_silent()
                {
                    shard.remote.end_worker();
                    let status = &shard.remote.channel.status;
                    if status.stage() == Stage::Probe && status.is_losing.get() != 0 {
                        self.unsettled.push(shard.unsettled_case());
                    } else {
                        self.was_cut_short |= status.stage() == Stage::Probe;
                    }
                    (shard.state, shard.cases.next) = (State::Idle, u64::MAX);
                }
                if matches!(shard.state, State::Idle) && shard.cases.next < limit {
                    shard.remote.channel.progress.case.set(shard.cases.next);
                    shard.remote.start(&Job::Fuzz(shard.cases, self.known.clone()), timeout)?;
                    shard.state = State::Running;
                }
            }
            let mut running = false;
            for shard in
                self.shards.iter_mut().filter(|shard| matches!(shard.state, State::Running))
            {
                running = true;
                if let Some(done) = shard.remote.poll()? {
                    shard.cases.next = shard.remote.channel.progress.case.get();
                    shard.state = done.fault.map_or(State::Idle, State::Failed);
                    shard.pass_if_known(&self.known);
                    if matches!(done.output, Output::Unsettled) {
                        self.unsettled.push(shard.unsettled_case());
                        shard.pass_failed_case();
                    }
                }
            }
            if !running {
                return Ok(());
            }
            let (runs, ops) = (self.sum(|all| &all.runs), self.sum(|all| &all.ops));
            let edges = self.corpus.as_ref().map_or(0, Corpus::edges);
            observe(Progress::Searching { runs, ops, edges, elapsed: self.elapsed });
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
        let mut known: Vec<Signature> =
            self.ignored.iter().map(|&kind| (kind, ANY_PLACE.into())).collect();
        let started = Instant::now();
        let corpus = self.follows_coverage.then(|| Corpus::new(self.seeds())).transpose()?;
        let mut outcome = self.search(campaign, corpus.as_ref(), &mut known, observe)?;
        let contract = *self.subject.contract();
        let is_unmerged = outcome.findings.iter().any(|finding| finding.fault.unmerged);
        if is_unmerged && contract.recovers == Recovers::Full && !outcome.interrupted {
            // Many heaps leave neighbours apart by design, and that must not hide their bugs.
            // SAFETY: this changes only what is expected of the subject.
            let steady = unsafe {
                self.subject.clone().with_contract(contract.with_recovers(Recovers::Steady))
            };
            let left =
                campaign.time.map_or(Duration::MAX, |time| time.saturating_sub(started.elapsed()));
            let time = campaign.time.map(|_| left.clamp(GRACE, TIME_AFTER_UNMERGED));
            let rest = Campaign { runs: campaign.runs.min(RUNS_AFTER_UNMERGED), time, ..*campaign };
            known.retain(|(kind, _)| *kind != Kind::Leak);
            let more = Harness::new(&steady)
                .with_timeout(self.timeout)
                .with_shrink_time(self.shrink_time)
                .search(&rest, corpus.as_ref(), &mut known, observe)?;
            outcome.add_runs(&more);
            outcome.findings.extend(more.findings);
            outcome.unsettled.extend(more.unsettled);
        }
        outcome.reached = corpus.as_ref().map(Corpus::reached).unwrap_or_default();
        if let Some(corpus) = corpus.filter(|_| self.corpus.is_some()) {
            outcome.corpus = corpus.scripts().into_iter().map(Trace::from_script).collect();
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

    /// Adds what it finds to the `known` bugs, and passes over those.
    fn search(
        &mut self,
        campaign: &Campaign,
        corpus: Option<&Corpus>,
        known: &mut Vec<Signature>,
        observe: &mut dyn FnMut(Progress<'_>),
    ) -> Result<Outcome, Error> {
        let (seed, workers) = (campaign.seed, campaign.jobs.max(1) as u64);
        let shard = |index: u64| {
            let cases = Cases { seed, next: index * CASES_PER_SHAPE, workers, aimed: false };
            let mut remote = Remote::new(&self.subject)?;
            remote.corpus = corpus.cloned();
            Ok(Shard { remote, cases, state: State::Idle })
        };
        let mut search = Search {
            shards: (0..workers).map(shard).collect::<Result<_, Error>>()?,
            corpus: corpus.cloned(),
            known: std::mem::take(known),
            timeout: self.timeout,
            runs: campaign.runs,
            time: campaign.time.unwrap_or(Duration::MAX),
            elapsed: Duration::ZERO,
            was_cut_short: false,
            unsettled: Vec::new(),
        };
        let mut outcome = Outcome { is_campaign: true, ..Outcome::default() };
        while outcome.findings.is_empty() || campaign.keep_going && !crate::sys::interrupted() {
            match search.run(observe) {
                Err(error) if !error.is_interrupted() => return Err(error),
                _ => {}
            }
            let Some(shard) = search.first_failed().map(|index| &mut search.shards[index]) else {
                break;
            };
            let State::Failed(fault) = std::mem::replace(&mut shard.state, State::Idle) else {
                break;
            };
            let (case, script) = (shard.cases.next, shard.remote.channel.journal.script());
            shard.pass_failed_case();
            search
                .shards
                .iter_mut()
                .for_each(|shard| shard.remote.trusts_hangs |= fault.kind == Kind::Hang);
            search.known.push(fault.signature());
            search.shards.iter_mut().for_each(|shard| shard.pass_if_known(&search.known));
            observe(Progress::Shrinking(fault.kind));
            let mut finding = self.minimize(script, fault);
            if let Confirmation::Withdrawn(why) = self.confirm(&mut finding) {
                search.known.pop();
                search.go_on_with(&self.subject);
                outcome.withdrawn.push(why);
                continue;
            }
            finding.remarks.insert(0, format!("Found by seed {seed} in case {case}."));
            observe(Progress::Found(&finding));
            outcome.findings.push(finding);
        }
        let has_leak = search.known.iter().any(|(kind, _)| *kind == Kind::Leak);
        if !has_leak && (outcome.findings.is_empty() || campaign.keep_going) {
            let cases = std::mem::take(&mut search.unsettled);
            self.prove_unsettled(cases, campaign, &mut outcome, observe)?;
        }
        outcome.was_cut_short = search.was_cut_short;
        outcome.runs = search.sum(|all| &all.runs);
        outcome.tally.ops = search.sum(|all| &all.ops);
        search
            .shards
            .iter()
            .for_each(|shard| outcome.tally.counts.add(&shard.remote.channel.progress.counts()));
        for shard in &search.shards {
            outcome.unserved |= shard.remote.channel.status.unserved.get();
        }
        *known = search.known;
        outcome.interrupted = crate::sys::interrupted();
        Ok(outcome)
    }
}
