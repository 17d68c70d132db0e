//! A time by which jobs must be done.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Default)]
pub(crate) enum Deadline {
    #[default]
    Never,
    At(Instant),
}

impl Deadline {
    pub fn after(start: Instant, time: Duration) -> Self {
        start.checked_add(time).map_or(Self::Never, Self::At)
    }

    pub fn has_passed(self) -> bool {
        matches!(self, Self::At(end) if Instant::now() >= end)
    }

    /// The moment at which two thirds of the time from now until then have gone.
    pub fn with_a_third_to_spare(self) -> Self {
        match self {
            Self::Never => Self::Never,
            Self::At(end) => Self::At(end - end.saturating_duration_since(Instant::now()) / 3),
        }
    }
}
