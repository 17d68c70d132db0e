//! A subject in a worker process, which is replaced whenever it can no longer be trusted.

use std::time::Duration;

use super::jobs::{Answer, Job, serve};
use crate::isolate::{Reply, Worker};
use crate::rig::{Cell, Pulse};
use crate::run::{Fault, Runner, Snapshot, Stage, Stop, Tally};
use crate::{Error, Subject};

/// Enough to tell a hang that is already known from a call that returns.
pub(super) const SHORT_PATIENCE: Duration = Duration::from_millis(20);

pub(super) struct Done {
    pub fault: Option<Box<Fault>>,
    pub snapshot: Option<Snapshot>,
    pub tally: Tally,
    pub calls: u64,
}

pub(super) struct Remote {
    pub subject: Subject,
    pub pulse: Pulse,
    worker: Option<Worker<Job, Answer>>,
}

impl Remote {
    pub fn new(subject: &Subject) -> Result<Self, Error> {
        subject.check_contract()?;
        Ok(Self { subject: subject.clone(), pulse: Pulse::new()?, worker: None })
    }

    /// The next job gets a new process.
    pub fn retire(&mut self) {
        self.worker = None;
    }

    pub fn is_silent(&self) -> bool {
        self.worker.as_ref().is_some_and(Worker::is_silent)
    }

    pub fn start(&mut self, job: &Job, patience: Duration) -> Result<(), Error> {
        let worker = match &mut self.worker {
            Some(worker) => worker,
            none => none.insert(Worker::spawn(&self.pulse, || {
                let mut runner = Runner::new(&self.subject, self.pulse.clone());
                move |job| match &mut runner {
                    Ok(runner) => serve(runner, job),
                    Err(error) => {
                        let trouble = Stop::Trouble(format!("cannot map memory: {error}").into());
                        Answer { result: Err(trouble), tally: Tally::default(), calls: 0 }
                    }
                }
            })?),
        };
        Ok(worker.send(job, patience)?)
    }

    /// Waits a few milliseconds for the job that was started.
    pub fn poll(&mut self) -> Result<Option<Done>, Error> {
        let Some(mut worker) = self.worker.take() else { return Ok(None) };
        let Answer { result, tally, calls } = match worker.poll()? {
            Some(Reply::Answer(answer)) => answer,
            Some(Reply::Died(fault)) => {
                let ops = if let Stage::Op(index) = fault.stage { index as u64 + 1 } else { 0 };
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
            Err(Stop::Trouble(cause)) => return Err(Error::other(cause)),
        };
        if snapshot.is_none() && !fault.as_ref().is_some_and(|fault| fault.is_destructive()) {
            self.worker = Some(worker);
        }
        Ok(Some(Done { fault, snapshot, tally, calls }))
    }

    pub fn run(&mut self, job: &Job, patience: Duration) -> Result<Done, Error> {
        self.start(job, patience)?;
        loop {
            if let Some(done) = self.poll()? {
                return Ok(done);
            }
        }
    }

    /// Runs the job in a new process, which prints its stack if it dies.
    pub fn run_for_stack(&mut self, job: &Job, patience: Duration) -> Result<Done, Error> {
        self.retire();
        self.pulse.set(Cell::WantsStack, 1);
        let done = self.run(job, patience);
        self.pulse.set(Cell::WantsStack, 0);
        done
    }
}
