//! A subject in a worker process, which is replaced whenever it can no longer be trusted.

use std::time::Duration;

use super::Channel;
use super::jobs::{Answer, Job, serve};
use super::process::{Reply, Worker};
use crate::error::Error;
use crate::exec::{Fault, Stop};
use crate::oracle::{Runner, Snapshot, Tally};
use crate::subject::Subject;

/// Enough to tell a hang that is already known from a call that returns.
pub(crate) const SHORT_TIMEOUT: Duration = Duration::from_millis(20);

pub(crate) struct Done {
    pub fault: Option<Box<Fault>>,
    pub snapshot: Option<Snapshot>,
    pub tally: Tally,
    pub calls: u64,
}

pub(crate) struct Remote {
    pub subject: Subject,
    pub channel: Channel,
    worker: Option<Worker<Job, Answer>>,
}

impl Remote {
    pub fn new(subject: &Subject) -> Result<Self, Error> {
        subject.check_contract()?;
        Ok(Self { subject: subject.clone(), channel: Channel::new()?, worker: None })
    }

    /// The next job gets a new process.
    pub fn retire(&mut self) {
        self.worker = None;
    }

    pub fn is_silent(&self) -> bool {
        self.worker.as_ref().is_some_and(Worker::is_silent)
    }

    pub fn start(&mut self, job: &Job, timeout: Duration) -> Result<(), Error> {
        let worker = match &mut self.worker {
            Some(worker) => worker,
            none => none.insert(Worker::spawn(&self.channel, || {
                let mut runner = self.channel.instance(&self.subject).and_then(Runner::new);
                let progress = self.channel.progress.clone();
                move |job| match &mut runner {
                    Ok(runner) => serve(runner, &progress, job),
                    Err(error) => {
                        let error = Stop::Error(format!("cannot map memory: {error}").into());
                        Answer { result: Err(error), tally: Tally::default(), calls: 0 }
                    }
                }
            })?),
        };
        Ok(worker.send(job, timeout)?)
    }

    /// Waits a few milliseconds for the job that was started.
    pub fn poll(&mut self) -> Result<Option<Done>, Error> {
        let Some(mut worker) = self.worker.take() else { return Ok(None) };
        let Answer { result, tally, calls } = match worker.poll()? {
            Some(Reply::Answer(answer)) => answer,
            Some(Reply::Died(fault)) => {
                // The worker could not count the run that it died in.
                let ops = self.channel.status.ops.get();
                self.channel.progress.ops.add(ops);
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
        let (fault, snapshot) = match result {
            Ok(snapshot) => (None, snapshot),
            Err(Stop::Fault(fault)) => (Some(fault), None),
            Err(Stop::Error(cause)) => return Err(Error::other(cause)),
        };
        if snapshot.is_none() && !fault.as_ref().is_some_and(|fault| fault.is_destructive()) {
            self.worker = Some(worker);
        }
        Ok(Some(Done { fault, snapshot, tally, calls }))
    }

    pub fn run(&mut self, job: &Job, timeout: Duration) -> Result<Done, Error> {
        self.start(job, timeout)?;
        loop {
            if let Some(done) = self.poll()? {
                return Ok(done);
            }
        }
    }

    /// Runs the job in a new process, which prints its stack if it dies.
    pub fn run_for_stack(&mut self, job: &Job, timeout: Duration) -> Result<Done, Error> {
        self.retire();
        self.channel.crash.wants_stack.set(1);
        let done = self.run(job, timeout);
        self.channel.crash.wants_stack.set(0);
        done
    }
}
