//! Finds a small heap on which the whole log runs.

use std::io;
use std::time::{Duration, Instant};

use heapfuzz::__internal::{Align, Limits, MAX_HEAP};
use serde::{Deserialize, Serialize};

use super::budget::in_time;
use super::replayer::{Refusal, Replayer};
use crate::explain::report::Obstacle;

/// Sizes are tried in multiples of this, where the contract leaves the choice.
const STEP: usize = 8;
/// Once so many events have been replayed, the search ends within a fixed fraction of the size.
const EVENTS_FOR_EXACTNESS: u64 = 8 << 20;
const PRECISION: usize = 256;
/// After this long, the search settles for the smallest size that it has verified.
const MAX_NARROWING: Duration = Duration::from_secs(30);
/// A request that is still refused on a heap this large, and this many times what is live, will
/// not be helped by more room.
const AMPLE_HEAP: usize = 64 << 20;
const AMPLE_FACTOR: usize = 64;
const MAX_FRUITLESS_DOUBLINGS: u32 = 4;

#[derive(Serialize, Deserialize)]
pub(in crate::explain) enum Search {
    /// `refused` is the nearest smaller size that was tried.
    Found {
        fits: usize,
        refused: Option<usize>,
    },
    Impossible(Obstacle),
    /// The allocator became too slow before any size was found to fit.
    Unfinished,
}

impl Replayer<'_> {
    /// Lowers the assumed alignment to one that the subject serves.
    pub fn settle_alignment(&mut self) -> io::Result<()> {
        for align in (0..=self.usual_align.log2()).rev().map(Align::from_log2) {
            if self.any_heap_serves(1, align)? {
                self.usual_align = align;
                break;
            }
        }
        Ok(())
    }

    /// Tries empty heaps from the request's own size up to an ample one.
    pub fn any_heap_serves(&mut self, size: usize, align: Align) -> io::Result<bool> {
        if self.heap.contract().layout(size.max(1), align).is_err() || size > MAX_HEAP {
            return Ok(false);
        }
        // The program could be built with a larger one.
        if self.own_array().is_some() {
            return Ok(true);
        }
        let ample = size.saturating_add(align.bytes()).saturating_mul(AMPLE_FACTOR).max(AMPLE_HEAP);
        let mut heap = self.at_least(size).size;
        loop {
            self.build(heap, &[])?;
            if self.serves(size, align) {
                return Ok(true);
            }
            let larger = self.at_least((heap + 1).next_power_of_two()).size;
            if heap >= ample || larger == heap {
                return Ok(false);
            }
            heap = larger;
        }
    }

    fn try_heap(&mut self, size: usize) -> io::Result<Option<Refusal>> {
        self.replay(size, self.profile.events)
    }

    /// `known` is a size that has been replayed, and whether the log fitted. The answer does not
    /// depend on it, unless it would contradict it.
    pub fn search(&mut self, known: Option<(usize, bool)>) -> io::Result<Search> {
        let least = self.profile.peak.bytes.saturating_sub(self.profile.growth);
        let search = self.search_from(least, None)?;
        match (&search, known) {
            (&Search::Found { fits, .. }, Some((size, false))) if fits <= size => {
                match self.search_from(size + 1, Some(size))? {
                    Search::Found { fits, refused } if fits > size => {
                        Ok(Search::Found { fits, refused })
                    }
                    _ => Ok(search),
                }
            }
            (&Search::Found { fits, .. }, Some((size, true))) if fits <= size => Ok(search),
            (_, Some((size, true))) => {
                let usable = self.at_most(size).map_or(size, |shape| shape.size);
                self.narrow(least, None, usable)
            }
            _ => Ok(search),
        }
    }

    /// Grows the heap from `least` until the log fits.
    fn search_from(&mut self, least: usize, mut refused: Option<usize>) -> io::Result<Search> {
        let mut heap = self
            .at_least(least.saturating_add(least / 8).min(MAX_HEAP).next_multiple_of(STEP))
            .size;
        let (mut furthest, mut fruitless) = (None, 0);
        loop {
            let Some(answer) = in_time(self.try_heap(heap))? else { return Ok(Search::Unfinished) };
            let Some(Refusal { request, align, .. }) = answer else { break };
            let advanced = Some(request.event) > furthest;
            furthest = furthest.max(Some(request.event));
            fruitless = if advanced { 0 } else { fruitless + 1 };
            let need = least.saturating_add(request.size).saturating_add(request.align);
            let ample = heap >= need.saturating_mul(AMPLE_FACTOR).max(AMPLE_HEAP);
            let unsupported = ample && fruitless >= MAX_FRUITLESS_DOUBLINGS
                || advanced && !self.any_heap_serves(request.size, align)?;
            let half_more = least.saturating_add(least / 2);
            let wanted =
                if heap < half_more { half_more } else { heap.saturating_mul(2) }.min(MAX_HEAP);
            let larger = self.at_least(wanted.next_multiple_of(STEP)).size;
            if unsupported || larger == heap {
                return Ok(Search::Impossible(Obstacle { heap, request, unsupported }));
            }
            (refused, heap) = (Some(heap), larger);
        }
        self.narrow(least, refused, heap)
    }

    /// Bisects. No heap below `least` need be tried.
    fn narrow(
        &mut self,
        least: usize,
        mut refused: Option<usize>,
        mut fits: usize,
    ) -> io::Result<Search> {
        // Most allocators fill from the bottom, and need about as much as they used last time.
        let (used, margin) = (self.high_water, self.high_water / PRECISION / 3);
        let mut guesses = [used + margin, used - margin].into_iter();
        let (start, mut replayed) = (Instant::now(), 0);
        loop {
            let lowest = refused.map_or(least, |refused| refused + 1);
            replayed += self.profile.events;
            let close_enough =
                replayed > EVENTS_FOR_EXACTNESS && fits.saturating_sub(lowest) < fits / PRECISION;
            let guess = guesses.next().map(|guess| self.at_least(guess.next_multiple_of(STEP)));
            let middle = self.at_most(lowest.midpoint(fits) / STEP * STEP);
            let next_up = self.at_least(lowest.next_multiple_of(STEP));
            let mut sizes =
                [guess, middle, Some(next_up)].into_iter().flatten().map(|shape| shape.size);
            let size = sizes.find(|size| (lowest..fits).contains(size));
            let Some(size) = size.filter(|_| !close_enough && start.elapsed() < MAX_NARROWING)
            else {
                return Ok(Search::Found { fits, refused });
            };
            match in_time(self.try_heap(size))? {
                Some(Some(_)) => refused = Some(size),
                Some(None) => fits = size,
                None => return Ok(Search::Found { fits, refused }),
            }
        }
    }
}
