//! The workers of one search, each with its share of the cases.

use std::time::{Duration, Instant};

use super::minimize::{FailedCase, Failing};
use super::unsettled::UnsettledCase;
use super::{Campaign, Harness, Outcome, Progress};
use crate::error::Error;
use crate::exec::{Fault, Signature, Stage};
use crate::model::Kind;
use crate::search::{CASES_PER_SHAPE, Corpus};
use crate::subject::Subject;
use crate::worker::{Cases, Job, Output, Remote, SHORT_TIMEOUT};

/// How long a case that still makes calls may run past the campaign's time.
pub(super) const GRACE: Duration = Duration::from_millis(500);

enum State {
    Idle,
    Running,
    Failed(Box<Fault>),
    /// It was stopped in the middle of a case, as the time is up.
    Stopped,
}

struct Shard {
    remote: Remote,
    cases: Cases,
    state: State,
}

impl Shard {
    fn is_running(&self) -> bool {
        matches!(self.state, State::Running)
    }

    fn fault(&self) -> Option<&Fault> {
        match &self.state {
            State::Failed(fault) => Some(fault),
            _ => None,
        }
    }

    fn pass_if_among(&mut self, passed_over: &[Signature]) {
        if self.fault().is_some_and(|fault| fault.is_among(passed_over)) {
            self.go_to_next_case();
        }
    }

    /// The case that it is running, or has stopped at.
    fn unsettled_case(&self) -> UnsettledCase {
        let channel = &self.remote.channel;
        UnsettledCase { number: channel.progress.case.get(), script: channel.journal.script() }
    }

    /// Counts the case that the worker has stopped at.
    fn go_to_next_case(&mut self) {
        self.remote.channel.progress.runs.add(1);
        self.cases.advance();
        self.state = State::Idle;
    }
}

pub(super) struct Shards {
    shards: Vec<Shard>,
    corpus: Option<Corpus>,
    passed_over: Vec<Signature>,
    timeout: Duration,
    runs: u64,
    time: Duration,
    /// The time that has gone into searching, and not into findings.
    pub elapsed: Duration,
    was_cut_short: bool,
    pub unsettled: Vec<UnsettledCase>,
}

impl Shards {
    pub fn new(
        harness: &Harness,
        campaign: &Campaign,
        corpus: Option<&Corpus>,
        passed_over: &[Signature],
    ) -> Result<Self, Error> {
        let workers = campaign.jobs.max(1) as u64;
        let mut shards = Vec::new();
        for index in 0..workers {
            let next = index * CASES_PER_SHAPE;
            let cases = Cases { seed: campaign.seed, next, workers, aimed: false };
            let mut remote = Remote::new(&harness.subject)?;
            remote.corpus = corpus.cloned();
            shards.push(Shard { remote, cases, state: State::Idle });
        }
        Ok(Self {
            shards,
            corpus: corpus.cloned(),
            passed_over: passed_over.to_vec(),
            timeout: harness.timeout,
            runs: campaign.runs,
            time: campaign.time.unwrap_or(Duration::MAX),
            elapsed: Duration::ZERO,
            was_cut_short: false,
            unsettled: Vec::new(),
        })
    }

    /// Runs until every case before the first that fails in a new way has been run, or time is up.
    /// The next call goes on after that case.
    pub fn next_failure(
        &mut self,
        observe: &mut dyn FnMut(Progress<'_>),
    ) -> Result<Option<FailedCase>, Error> {
        if let Err(error) = self.run(observe)
            && !error.is_interrupted()
        {
            return Err(error);
        }
        let Some(shard) = self.first_failed() else { return Ok(None) };
        let Some(fault) = shard.fault().cloned() else { return Ok(None) };
        let script = shard.remote.channel.journal.script();
        let number = shard.cases.next;
        shard.go_to_next_case();
        Ok(Some(FailedCase { number, failing: Failing { script, fault: Box::new(fault) } }))
    }

    /// From now on, a case that fails in this way is no failure.
    pub fn pass_over(&mut self, signature: Signature) {
        let is_hang = signature.kind == Kind::Hang;
        self.passed_over.push(signature);
        for shard in &mut self.shards {
            shard.remote.trusts_hangs |= is_hang;
            shard.pass_if_among(&self.passed_over);
        }
    }

    /// Cases that have failed on another form of the subject are run again.
    pub fn go_on_with(&mut self, subject: &Subject) {
        for shard in &mut self.shards {
            shard.remote.end_worker();
            shard.remote.subject = subject.clone();
            if !matches!(shard.state, State::Stopped) {
                shard.state = State::Idle;
            }
        }
    }

    pub fn passes_over(&self, kind: Kind) -> bool {
        self.passed_over.iter().any(|signature| signature.kind == kind)
    }

    pub fn give_up_half_the_time_left(&mut self) {
        self.time -= self.time.saturating_sub(self.elapsed) / 2;
    }

    /// Adds what the workers have run to `outcome`.
    pub fn count_into(&self, outcome: &mut Outcome) {
        outcome.was_cut_short |= self.was_cut_short;
        for shard in &self.shards {
            let progress = &shard.remote.channel.progress;
            outcome.unserved |= shard.remote.channel.status.unserved.get();
            outcome.runs += progress.runs.get();
            outcome.tally.ops += progress.ops.get();
            outcome.tally.counts.add(&progress.counts());
        }
    }

    fn first_failed(&mut self) -> Option<&mut Shard> {
        let failed = self.shards.iter_mut().filter(|shard| shard.fault().is_some());
        failed.min_by_key(|shard| shard.cases.next)
    }

    fn run(&mut self, observe: &mut dyn FnMut(Progress<'_>)) -> Result<(), Error> {
        let started = Instant::now();
        let elapsed_before = self.elapsed;
        loop {
            self.elapsed = elapsed_before + started.elapsed();
            if self.elapsed.saturating_sub(self.time) > GRACE {
                self.stop_long_cases();
            }
            self.hand_out_cases()?;
            if !self.shards.iter().any(Shard::is_running) {
                return Ok(());
            }
            self.poll()?;
            observe(self.progress());
        }
    }

    /// A silent worker is waited for, as it may turn out to hang.
    fn stop_long_cases(&mut self) {
        for shard in &mut self.shards {
            if !shard.is_running() || shard.remote.is_silent() {
                continue;
            }
            shard.remote.end_worker();
            shard.state = State::Stopped;
            let status = &shard.remote.channel.status;
            if status.stage() == Stage::Probe && status.is_losing.get() != 0 {
                self.unsettled.push(shard.unsettled_case());
            } else {
                self.was_cut_short |= status.stage() == Stage::Probe;
            }
        }
    }

    /// The first case not to run.
    fn case_limit(&mut self) -> u64 {
        if let Some(shard) = self.first_failed() {
            shard.cases.next
        } else if self.elapsed >= self.time {
            0
        } else {
            self.runs
        }
    }

    fn hand_out_cases(&mut self) -> Result<(), Error> {
        let limit = self.case_limit();
        let timeout = if self.passes_over(Kind::Hang) { SHORT_TIMEOUT } else { self.timeout };
        for shard in &mut self.shards {
            shard.remote.channel.progress.case_limit.set(limit);
            if matches!(shard.state, State::Idle) && shard.cases.next < limit {
                shard.remote.channel.progress.case.set(shard.cases.next);
                shard.remote.start(&Job::Fuzz(shard.cases, self.passed_over.clone()), timeout)?;
                shard.state = State::Running;
            }
        }
        Ok(())
    }

    fn poll(&mut self) -> Result<(), Error> {
        for shard in self.shards.iter_mut().filter(|shard| shard.is_running()) {
            let Some(done) = shard.remote.poll()? else { continue };
            shard.cases.next = shard.remote.channel.progress.case.get();
            shard.state = done.fault.map_or(State::Idle, State::Failed);
            shard.pass_if_among(&self.passed_over);
            if matches!(done.output, Output::Unsettled) {
                self.unsettled.push(shard.unsettled_case());
                shard.go_to_next_case();
            }
        }
        Ok(())
    }

    fn progress(&self) -> Progress<'static> {
        let of_each = || self.shards.iter().map(|shard| &shard.remote.channel.progress);
        Progress::Searching {
            runs: of_each().map(|progress| progress.runs.get()).sum(),
            ops: of_each().map(|progress| progress.ops.get()).sum(),
            edges: self.corpus.as_ref().map_or(0, Corpus::edges),
            elapsed: self.elapsed,
        }
    }
}
