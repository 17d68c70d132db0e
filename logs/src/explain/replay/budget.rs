//! Bounds the time that an allocator may take.
//!
//! When leaked blocks pin ever more slivers, a list allocator walks them all at every call, and a
//! replay takes time in the square of its length. Only an allocator that is slow is ever stopped.

use std::io;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Each step of the work may take this much processor time.
const BASE: Duration = Duration::from_secs(4);
const PER_EVENT: Duration = Duration::from_micros(2);
/// After that, it goes on only while an event takes less than this.
const SLOW_EVENT: Duration = Duration::from_micros(4);

#[derive(Debug, thiserror::Error)]
#[error("the allocator has become too slow")]
struct TooSlow;

pub(super) struct Budget {
    allowance: Duration,
    deadline: Duration,
    /// The time and the events done at the last check.
    last: (Duration, u64),
    /// The line on which a replay was last stopped.
    pub stopped_at: Option<u64>,
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

impl Budget {
    pub fn new(events: u64) -> Self {
        let allowance = BASE + PER_EVENT * events as u32;
        Self {
            allowance,
            deadline: processor_time() + allowance,
            last: Default::default(),
            stopped_at: None,
        }
    }

    pub fn renew(&mut self) {
        self.deadline = processor_time() + self.allowance;
    }

    /// To be called now and then in a replay, and first when no event is `done`.
    pub fn check(&mut self, done: u64, line: u64) -> io::Result<()> {
        let now = processor_time();
        let (then, done_then) = std::mem::replace(&mut self.last, (now, done));
        if done > 0 && now > self.deadline && now - then > SLOW_EVENT * (done - done_then) as u32 {
            self.stopped_at = Some(line);
            return Err(io::Error::other(TooSlow));
        }
        Ok(())
    }
}

/// `None` if the work was stopped for being too slow.
pub(super) fn in_time<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.get_ref().is_some_and(|cause| cause.is::<TooSlow>()) => Ok(None),
        result => result.map(Some),
    }
}
