//! Any work on a subject, in a worker.

use std::time::Duration;

use super::Channel;
use super::process::{Reply, Worker};
use crate::error::{Cause, Error};
use crate::exec::Instance;
use crate::subject::Subject;

/// Runs `work` in a forked process. `progress` gets the two numbers that it reports with its
/// second argument. The inner error tells how the subject panicked, crashed or hung.
pub fn isolated(
    subject: &Subject,
    timeout: Duration,
    mut progress: impl FnMut(u64, u64),
    mut work: impl FnMut(&mut Instance, &dyn Fn(u64, u64)) -> Vec<u8>,
) -> Result<Result<Vec<u8>, String>, Error> {
    if subject.memory().store().is_some() {
        return Err(Error::unsupported(
            "it maps its own memory, so there is no heap of a fixed size to replay on",
        ));
    }
    let channel = Channel::new()?;
    let mut worker = Worker::<(), Result<Vec<u8>, Error>>::spawn(&channel, || {
        let mut heap = channel.instance(subject).map(std::mem::ManuallyDrop::new);
        let progress = channel.progress.clone();
        let report = move |ops: u64, runs: u64| {
            progress.ops.set(ops);
            progress.runs.set(runs);
        };
        move |()| heap.as_mut().map(|heap| work(heap, &report)).map_err(|error| error.clone())
    })?;
    worker.send(&(), timeout)?;
    loop {
        match worker.poll()? {
            Some(Reply::Answer(answer)) => return answer.map(Ok),
            Some(Reply::Died(fault)) => return Ok(Err(fault.message)),
            Some(Reply::Stalled) => return Err(Cause::Stalled.into()),
            None => progress(channel.progress.ops.get(), channel.progress.runs.get()),
        }
    }
}
