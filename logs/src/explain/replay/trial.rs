//! The log on one heap, and what is measured there.

use std::io;

use serde::{Deserialize, Serialize};

use super::measurement::Measurement;
use super::replayer::{Departures, Replayer};
use crate::explain::program::Piles;
use crate::explain::report::Request;

const MAX_REFUSALS_PASSED: usize = 64;

/// The log on one heap.
#[derive(Serialize, Deserialize)]
pub(in crate::explain) struct Trial {
    /// The first region's size.
    pub size: usize,
    pub failure: Option<Request>,
    pub unsupported: bool,
    /// At the failure, or else at the peak.
    pub measurement: Measurement,
    pub lost_at_end: Option<usize>,
    pub departures: Departures,
    /// If there is a failure, and blocks that pile up.
    pub lasts_without_leaks: Option<bool>,
}

impl<'a> Replayer<'a> {
    /// The experiment that shows whether a leak is the cause of the trial's failure.
    pub fn take_out_leaks(&mut self, trial: &mut Trial, piles: &'a Piles) -> io::Result<()> {
        if trial.failure.is_some() && piles.total_bytes() > 0 {
            self.left_out = Some(piles);
            let refusal = self.replay(trial.size, self.profile.events);
            self.left_out = None;
            trial.lasts_without_leaks = Some(refusal?.is_none());
        }
        Ok(())
    }

    /// The trace of a finding probes the heap, so its first refusals are part of the
    /// pattern. This goes on to the first one that lost bytes would have served, if there is one.
    pub fn first_leak(&mut self, first: Trial) -> io::Result<Trial> {
        let mut refused =
            first.failure.clone().filter(|_| !first.measurement.lost_bytes_would_serve);
        for _ in 0..MAX_REFUSALS_PASSED {
            let Some(request) = refused else { break };
            self.lenient_events = request.event + 1;
            let later = self.trial(first.size)?;
            if later.measurement.lost_bytes_would_serve {
                return Ok(later);
            }
            refused = later.failure;
        }
        self.lenient_events = 0;
        Ok(first)
    }

    pub fn trial(&mut self, size: usize) -> io::Result<Trial> {
        let (all_events, peak_events) = (self.profile.events, self.profile.peak.events);
        let refusal = self.replay(size, all_events)?;
        let departures = self.departures.clone();
        let (measurement, lost_at_end, unsupported);
        if let Some(refusal) = &refusal {
            measurement = self.measure(size, refusal.request.event, Some(refusal))?;
            lost_at_end = None;
            unsupported = !measurement.compact_heap_serves
                && !self.any_heap_serves(refusal.request.size, refusal.align)?;
        } else {
            lost_at_end = Some(self.measure(size, all_events, None)?.lost);
            self.replay(size, peak_events)?;
            measurement = self.measure(size, peak_events, None)?;
            unsupported = false;
        }
        let failure = refusal.map(|refusal| refusal.request);
        Ok(Trial {
            size,
            failure,
            unsupported,
            measurement,
            lost_at_end,
            departures,
            lasts_without_leaks: None,
        })
    }
}
