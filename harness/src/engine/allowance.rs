//! The time for all work on one finding, and how it is shared out.

use std::time::{Duration, Instant};

use crate::worker::Deadline;

/// The parts of the work, in order. Each also gets what those before it have left.
#[derive(Clone, Copy)]
pub(super) enum Part {
    /// Trying smaller traces.
    Shrinking,
    /// Running the smallest of them with every check.
    Proving,
    /// Finding the operation at fault.
    Diagnosis,
    /// Finding the contract line that rules the finding out.
    WayPast,
    /// Running it without shortcuts. This part is timed from its own start.
    Confirming,
}

#[derive(Clone, Copy)]
pub(super) struct Allowance {
    started: Instant,
    time: Duration,
}

impl Allowance {
    pub fn starting_now(time: Duration) -> Self {
        Self { started: Instant::now(), time }
    }

    pub fn end_of(self, part: Part) -> Deadline {
        let percent = match part {
            Part::Shrinking => 57,
            Part::Proving => 67,
            Part::Diagnosis => 80,
            // The rest is for ending the workers and saving the trace.
            Part::WayPast => 87,
            Part::Confirming => 10,
        };
        Deadline::after(self.started, self.time / 100 * percent)
    }
}
