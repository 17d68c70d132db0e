//! Running a subject in another process, so that its crash or hang becomes a finding.

mod death;
mod worker;

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::rig::{Cell, Pulse, Rig};
use crate::{Error, Subject};
pub(crate) use worker::{Reply, Worker};

/// Runs `work` on a rig in a forked process. `progress` gets what it reports with
/// [`Rig::report_progress`]. The inner error tells how the subject panicked, crashed or hung.
pub fn isolated<T: Serialize + DeserializeOwned>(
    subject: &Subject,
    patience: Duration,
    mut progress: impl FnMut(u64, u64),
    mut work: impl FnMut(&mut Rig) -> T,
) -> Result<Result<T, String>, Error> {
    let pulse = Pulse::new()?;
    let mut worker = Worker::<(), Result<T, String>>::spawn(&pulse, || {
        let mut rig = Rig::new(subject, pulse.clone()).map(std::mem::ManuallyDrop::new);
        move |()| rig.as_mut().map(|rig| work(rig)).map_err(|error| error.to_string())
    })?;
    worker.send(&(), patience)?;
    loop {
        match worker.poll()? {
            Some(Reply::Answer(answer)) => return answer.map(Ok).map_err(Error::other),
            Some(Reply::Died(fault)) => return Ok(Err(fault.message)),
            None => progress(pulse.get(Cell::Ops), pulse.get(Cell::Runs)),
        }
    }
}
