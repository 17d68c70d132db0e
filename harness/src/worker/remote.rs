//! A subject in a worker process, which is replaced whenever it can no longer be trusted.

use std::time::Duration;

use super::jobs::{Answer, Job, Output, serve};
use super::process::{Reply, Worker};
use super::{Channel, Deadline};
use crate::error::{Cause, Error, Resource};
use crate::exec::{Fault, Stop};
use crate::memory::Isolation;
use crate::model::Kind;
use crate::oracle::{Runner, Tally};
use crate::search::{Corpus, Guide};
use crate::subject::Subject;

/// Enough to tell a hang that is already known from a call that returns.
pub(crate) const SHORT_TIMEOUT: Duration = Duration::from_millis(20);

/// Enough for most calls, where a mistake costs only another try.
pub(crate) const SHORTEST_TIMEOUT: Duration = Duration::from_millis(2);
/// A copy of a process that has threads may be waiting for a lock that one of them held. So a hang
/// counts only if it comes again in this many copies, each made at another moment.
const COPIES_THAT_MUST_HANG: u32 = 200;

pub(crate) struct Done {
    pub fault: Option<Box<Fault>>,
    pub output: Output,
    pub tally: Tally,
    pub calls: u64,
}

/// A job that may have to be run again.
struct Attempt {
    job: Job,
    timeout: Duration,
    hangs: u32,
}

/// What a worker keeps from one job to the next.
struct Server {
    runner: Runner,
    guide: Option<Guide>,
}

impl Server {
    fn new(subject: &Subject, channel: &Channel, corpus: Option<Corpus>) -> Result<Self, Error> {
        let runner = Runner::new(channel.instance(subject)?, Isolation::Worker)?;
        let guide = corpus.map(|corpus| Guide::new(corpus, &channel.status));
        Ok(Self { runner, guide: guide.transpose().map_err(Resource::Records.lacking())? })
    }
}

pub(crate) struct Remote {
    pub subject: Subject,
    pub channel: Channel,
    /// Set once the subject is known to hang by its own fault.
    pub trusts_hangs: bool,
    /// With one, its workers follow whatever coverage the subject reports.
    pub corpus: Option<Corpus>,
    /// When [`run`](Self::run) gives a job up.
    pub deadline: Deadline,
    worker: Option<Worker<Job, Answer>>,
    attempt: Option<Attempt>,
}

impl Remote {
    pub fn new(subject: &Subject) -> Result<Self, Error> {
        subject.check_contract()?;
        let (subject, channel) = (subject.clone(), Channel::new()?);
        Ok(Self {
            subject,
            channel,
            trusts_hangs: false,
            corpus: None,
            deadline: Deadline::Never,
            worker: None,
            attempt: None,
        })
    }

    /// The next job gets a new process.
    pub fn end_worker(&mut self) {
        self.worker = None;
    }

    pub fn is_silent(&self) -> bool {
        self.worker.as_ref().is_some_and(Worker::is_silent)
    }

    pub fn start(&mut self, job: &Job, timeout: Duration) -> Result<(), Error> {
        let may_inherit_locks = self.send(job, timeout)?;
        self.attempt = may_inherit_locks.then(|| Attempt { job: job.clone(), timeout, hangs: 0 });
        Ok(())
    }

    /// Says whether the worker was forked beside other threads.
    fn send(&mut self, job: &Job, timeout: Duration) -> Result<bool, Error> {
        let worker = match &mut self.worker {
            Some(worker) => worker,
            none => none.insert(Worker::spawn(&self.channel, || {
                let mut server = Server::new(&self.subject, &self.channel, self.corpus.clone());
                let progress = self.channel.progress.clone();
                move |job| match &mut server {
                    Ok(Server { runner, guide }) => serve(runner, guide.as_mut(), &progress, job),
                    Err(error) => Answer {
                        result: Err(error.clone().into()),
                        tally: Tally::default(),
                        calls: 0,
                    },
                }
            })?),
        };
        worker.send(job, timeout)?;
        Ok(worker.may_inherit_locks)
    }

    /// Starts the job again in a new copy of this process, unless enough of them have hung.
    fn retry(&mut self) -> Result<bool, Error> {
        let Some(mut attempt) = self.attempt.take() else { return Ok(false) };
        if let Job::Fuzz(cases, _) = &mut attempt.job {
            let case = self.channel.progress.case.get();
            if cases.next != case {
                cases.next = case;
                attempt.hangs = 0;
            }
        }
        attempt.hangs += 1;
        match attempt.hangs {
            ..COPIES_THAT_MUST_HANG => {
                self.send(&attempt.job, attempt.timeout.min(SHORTEST_TIMEOUT))
            }
            COPIES_THAT_MUST_HANG => self.send(&attempt.job, attempt.timeout),
            _ => return Ok(false),
        }?;
        self.attempt = Some(attempt);
        Ok(true)
    }

    /// Waits a few milliseconds for the job that was started.
    pub fn poll(&mut self) -> Result<Option<Done>, Error> {
        let Some(mut worker) = self.worker.take() else { return Ok(None) };
        let Answer { result, tally, calls } = match worker.poll()? {
            Some(Reply::Answer(answer)) => answer,
            Some(Reply::Died(fault))
                if fault.kind == Kind::Hang && !self.trusts_hangs && self.retry()? =>
            {
                return Ok(None);
            }
            Some(Reply::Stalled) if self.retry()? => return Ok(None),
            Some(Reply::Stalled) => return Err(Cause::Stalled.into()),
            Some(Reply::Died(fault)) => {
                // The worker could not count the run that it died in.
                let ops = self.channel.status.ops.get();
                self.channel.progress.ops.add(ops);
                self.trusts_hangs |= fault.kind == Kind::Hang && self.attempt.is_none();
                Answer {
                    result: Err(fault.into()),
                    tally: Tally { ops, ..Tally::default() },
                    calls: ops,
                }
            }
            None => {
                self.worker = Some(worker);
                return Ok(None);
            }
        };
        let (fault, output) = match result {
            Ok(output) => (None, output),
            Err(Stop::Fault(fault)) => (Some(fault), Output::Nothing),
            Err(Stop::Error(error)) => return Err(error),
        };
        if matches!(output, Output::Nothing | Output::Checks(_) | Output::Unsettled)
            && !fault.as_ref().is_some_and(|fault| fault.is_destructive())
        {
            self.worker = Some(worker);
        }
        Ok(Some(Done { fault, output, tally, calls }))
    }

    pub fn run(&mut self, job: &Job, timeout: Duration) -> Result<Done, Error> {
        if !self.deadline.has_passed() {
            self.start(job, timeout)?;
        }
        while !self.deadline.has_passed() {
            if let Some(done) = self.poll()? {
                return Ok(done);
            }
        }
        self.end_worker();
        Err(Cause::OutOfTime.into())
    }

    /// Runs the job in a new process, which prints its stack if it dies.
    pub fn run_for_stack(&mut self, job: &Job, timeout: Duration) -> Result<Done, Error> {
        self.end_worker();
        self.channel.crash.wants_stack.set(1);
        let done = self.run(job, timeout);
        self.channel.crash.wants_stack.set(0);
        done
    }
}
