//! Accounts for a heap at one moment of the log.
//!
//! A subject that shows its free ranges and its blocks' footprints is simply added up. Any other
//! is compared, by what each can hand out, with three more heaps of the same shape:
//!
//! - a *fresh* one;
//! - a *compact* one, which is fresh but for the same live blocks;
//! - a *drained* one, which has the same history and then had every block freed.
//!
//! Bytes are lost only if the heap is short of them against the compact one, and the drained one
//! against the fresh one. The first alone is headers and caches; the second alone may be the work
//! of the drain.

use std::io;

use heapfuzz::__internal::BlockId;
use serde::{Deserialize, Serialize};

use super::controls::{Moment, Packed};
use super::gaps::{Gap, Window};
use super::replayer::{Refusal, Replayer};
use super::supply::Supply;

#[derive(Default, Serialize, Deserialize)]
pub(in crate::explain) struct Measurement {
    /// The events before the moment.
    pub events: u64,
    /// With the growth so far, and with what the contract made the subject leave unused.
    pub heap: usize,
    pub unused: usize,
    pub free: usize,
    pub largest_free: usize,
    pub lost: usize,
    pub unmerged: bool,
    pub probed: bool,
    /// What the fresh heap can hand out.
    pub capacity: usize,
    /// What the compact heap can.
    pub spare: usize,
    pub compact_heap_serves: bool,
    pub lost_bytes_would_serve: bool,
    pub window: Option<Window>,
}

/// A gap that is wide enough for the request, and what can be had of it.
struct Suspect {
    gap: Gap,
    has_missing_bytes: bool,
    pieces: usize,
}

impl Replayer<'_> {
    /// The heap is as the replay of `events` on `size` bytes has left it. `refusal` is next.
    pub fn measure(
        &mut self,
        size: usize,
        events: u64,
        refusal: Option<&Refusal>,
    ) -> io::Result<Measurement> {
        if !self.heap.exists() {
            return Ok(Measurement { events, heap: size, unused: size, ..Measurement::default() });
        }
        let (shape, growth) = self.heap.history();
        let unused = size - shape.size;
        let moment = Moment { size, growth: growth.to_vec(), events };
        let mut measurement = Measurement {
            events,
            heap: self.heap.total() + unused,
            unused,
            ..Measurement::default()
        };

        let mut order = self.by_address();
        let occupied = self.occupied_bytes(&order);
        let bookkeeping = self.bookkeeping_bytes();
        let live: Vec<Packed> = (order.iter().copied())
            .filter(|&block| refusal.and_then(|refusal| refusal.resized) != Some(block))
            .map(|block| Packed::new(self.block(block).size, self.block(block).align))
            .collect();
        let supply = self.supply()?;
        let mut suspects = Vec::new();
        if let Some(refusal) = refusal {
            (measurement.window, suspects) = self.examine_gaps(&mut order, refusal, &supply);
        }
        drop(order);
        (measurement.free, measurement.largest_free) = (supply.bytes(), supply.largest());
        let (walked, mut complete) = (supply.walked, supply.complete);
        drop(supply);

        self.build(size, &moment.growth)?;
        let fresh_bookkeeping = self.bookkeeping_bytes();
        let fresh = self.supply()?;
        complete &= fresh.complete;
        measurement.capacity = fresh.bytes();
        let total = measurement.heap - unused;
        let mut faulty = None;
        if let Some(occupied) = occupied.filter(|_| walked) {
            let overhead = match (bookkeeping, fresh_bookkeeping) {
                (Bookkeeping::Counted(now), Bookkeeping::Counted(fresh)) => total
                    .saturating_sub(measurement.capacity)
                    .saturating_add(now)
                    .saturating_sub(fresh),
                (Bookkeeping::Walked(bytes) | Bookkeeping::Counted(bytes), _) => bytes,
            };
            measurement.spare = total.saturating_sub(occupied).saturating_sub(overhead);
            measurement.lost = measurement.spare.saturating_sub(measurement.free);
        } else if complete {
            measurement.probed = true;
            measurement.spare = self.spare_bytes(&moment, &live, refusal)?;
            let stranded = measurement.spare.saturating_sub(measurement.free);
            if stranded > 0 {
                let shortfall = self.shortfall_when_drained(&moment, &fresh)?;
                measurement.lost = shortfall.unwrap_or(0).min(stranded);
                faulty = Some(shortfall.is_some());
            }
        } else {
            // Too many pieces to take: all that is not live counts as free.
            let live_bytes: usize = live.iter().map(|block| block.unpack().0).sum();
            measurement.spare = total.saturating_sub(live_bytes);
            (measurement.probed, measurement.capacity, measurement.free) =
                (true, total, measurement.spare);
            suspects.clear();
        }

        let Some(refusal) = refusal else { return Ok(measurement) };
        measurement.compact_heap_serves = self.compact_heap_serves(&moment, live, refusal)?;
        suspects.retain(|suspect| match measurement.lost {
            0 => suspect.pieces > 1,
            _ => suspect.has_missing_bytes,
        });
        if measurement.compact_heap_serves && self.fits_any(refusal, &suspects)? {
            measurement.lost_bytes_would_serve = measurement.lost > 0
                || match faulty {
                    Some(faulty) => faulty,
                    None => self.shortfall_when_drained(&moment, &fresh)?.is_some(),
                };
        }
        if measurement.lost_bytes_would_serve && measurement.lost == 0 {
            // Every byte can be had, but these not together with their neighbours.
            let missing = refusal.request.size.saturating_sub(measurement.largest_free);
            (measurement.unmerged, measurement.lost) = (true, missing.max(1).min(measurement.free));
            measurement.free -= measurement.lost;
        }
        Ok(measurement)
    }

    /// The sum of the footprints, if the subject tells them.
    fn occupied_bytes(&mut self, order: &[BlockId]) -> Option<usize> {
        if order.is_empty() {
            // With no block to ask about, it takes a walk of the overhead to vouch for the accounts.
            return self.heap.walk_overhead(&mut Vec::new()).then_some(0);
        }
        order.iter().try_fold(0_usize, |sum, &block| {
            let (span, exact) = self.span(block);
            exact.then(|| sum.saturating_add(span.len()))
        })
    }

    fn bookkeeping_bytes(&mut self) -> Bookkeeping {
        let mut ranges = Vec::new();
        match self.heap.exists() {
            false => Bookkeeping::Counted(0),
            true if self.heap.walk_overhead(&mut ranges) => Bookkeeping::Walked(
                ranges.iter().fold(0, |sum, range| sum.saturating_add(range.len())),
            ),
            true => Bookkeeping::Counted(self.heap.overhead_bytes()),
        }
    }

    fn examine_gaps(
        &mut self,
        order: &mut Vec<BlockId>,
        refusal: &Refusal,
        supply: &Supply,
    ) -> (Option<Window>, Vec<Suspect>) {
        // An allocator that has realloc can use the room of the block itself.
        let reused = refusal.resized.filter(|_| self.departures.reallocs_emulated == 0);
        let own = reused.map_or(0..0, |block| self.span(block).0);
        order.retain(|&block| Some(block) != reused);
        let suspect = |gap: Gap| {
            let pieces = supply.within(&gap.addresses);
            let own = if gap.addresses.contains(&own.start) { own.len() } else { 0 };
            let had = pieces.iter().fold(own, |sum, piece| sum.saturating_add(piece.len()));
            Suspect { has_missing_bytes: had < gap.addresses.len(), pieces: pieces.len(), gap }
        };
        let size = refusal.request.size;
        let suspects = self.wide_gaps(order, size).into_iter().map(suspect).collect();
        (self.cheapest_window(order, size), suspects)
    }

    fn fits_any(&mut self, refusal: &Refusal, suspects: &[Suspect]) -> io::Result<bool> {
        for suspect in suspects {
            if self.fits_gap(refusal, &suspect.gap)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The bytes that are neither free nor in a footprint.
#[derive(Clone, Copy)]
enum Bookkeeping {
    Walked(usize),
    /// Only changes of this figure mean something.
    Counted(usize),
}
