//! The control experiments of a measurement: the compact heap and the drained one.

use std::cmp::Reverse;
use std::io;

use heapfuzz::__internal::{Align, BlockId, Dry, Obtained, Op, Probe, Witness};
use heapfuzz::Recovers;

use super::replayer::{Refusal, Replayer};
use super::supply::Supply;

/// A caching allocator leaks if repeating the log runs a heap dry that is this many times as large.
const ROOMY_FACTOR: usize = 4;
const REPEATED_EVENTS: u64 = 8 << 20;
const REPEATS: std::ops::Range<u64> = 8..4096;

/// The heap's first region and its growth up to a moment.
pub(super) struct Moment {
    pub size: usize,
    pub growth: Vec<Op>,
    pub events: u64,
}

/// A live block's size above its alignment's exponent. There can be very many.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Packed(u64);

impl Packed {
    pub fn new(size: usize, align: Align) -> Self {
        Self((size as u64).min(u64::MAX >> 8) << 8 | u64::from(align.log2()))
    }

    pub fn unpack(self) -> (usize, Align) {
        ((self.0 >> 8) as usize, Align::from_log2(self.0 as u8))
    }
}

impl Replayer<'_> {
    /// Builds a fresh heap and puts `blocks` on it, up to the first that is refused.
    fn compact(
        &mut self,
        moment: &Moment,
        blocks: impl Iterator<Item = Packed>,
    ) -> io::Result<bool> {
        self.build(moment.size, &moment.growth)?;
        Ok(blocks
            .map(Packed::unpack)
            .zip(0..)
            .all(|((size, align), id)| self.allocate(id, size, align)))
    }

    pub fn spare_bytes(
        &mut self,
        moment: &Moment,
        live: &[Packed],
        refusal: Option<&Refusal>,
    ) -> io::Result<usize> {
        let blocks = live.iter().copied().chain(refusal.and_then(resized_block));
        Ok(if self.compact(moment, blocks)? { self.supply()?.bytes() } else { 0 })
    }

    /// Tries the blocks in the order that they lie in, and then largest first.
    pub fn compact_heap_serves(
        &mut self,
        moment: &Moment,
        mut live: Vec<Packed>,
        refusal: &Refusal,
    ) -> io::Result<bool> {
        let (size, resized) = (refusal.request.size, resized_block(refusal));
        let request = Packed::new(size, refusal.align);
        if self.compact(moment, live.iter().copied().chain([resized.unwrap_or(request)]))?
            && (resized.is_none() || self.resize(live.len() as BlockId, size))
        {
            return Ok(true);
        }
        live.reserve_exact(2);
        live.extend(resized.into_iter().chain([request]));
        live.sort_unstable_by_key(|&block| Reverse(block));
        self.compact(moment, live.into_iter())
    }

    /// By how many bytes the drained heap falls short of the fresh one, if that is a fault.
    pub fn shortfall_when_drained(
        &mut self,
        moment: &Moment,
        fresh: &Supply,
    ) -> io::Result<Option<usize>> {
        self.replay(moment.size, moment.events)?;
        self.drain()?;
        let drained = self.supply()?;
        let shortfall = fresh.bytes().saturating_sub(drained.bytes());
        let faulty = match self.heap.contract().recovers {
            Recovers::Full if shortfall == 0 && drained.largest() >= fresh.largest() => false,
            Recovers::Full => self.fails_witness(moment)?,
            _ => shortfall > 0 && self.runs_dry(moment)?,
        };
        Ok((faulty && drained.complete).then_some(shortfall))
    }

    /// Whether the drained heap refuses requests that a fresh one granted.
    fn fails_witness(&mut self, moment: &Moment) -> io::Result<bool> {
        let shape = self.heap.history().0;
        let witness = Witness::record(&mut Probe::new(self.heap), shape, &moment.growth)?;
        self.replay(moment.size, moment.events)?;
        self.drain()?;
        if !self.heap.exists() {
            return Ok(false);
        }
        let mut probe = Probe::new(self.heap);
        let granted = witness.replay(&mut probe)?;
        probe.release()?;
        Ok(!granted)
    }

    /// Whether the loss has no bound, which tells it from a cache, and is more than the headers of
    /// the pieces that the heap is cut into.
    fn runs_dry(&mut self, moment: &Moment) -> io::Result<bool> {
        let total = self.heap.total();
        let roomy = self.at_least(ROOMY_FACTOR * total).size;
        if roomy < 2 * total {
            return Ok(false);
        }
        self.build(roomy, &[])?;
        let (header, fresh) = (
            if self.heap.exists() { Probe::new(self.heap).header_size()? } else { 0 },
            self.supply()?.bytes(),
        );
        self.build(roomy, &[])?;
        for round in 0..(REPEATED_EVENTS / moment.events.max(1)).clamp(REPEATS.start, REPEATS.end) {
            if self.play(moment.events, false, |_, _| {})?.is_some() {
                self.drain()?;
                let left = self.supply()?;
                let left = Obtained {
                    bytes: left.bytes(),
                    largest: left.largest(),
                    blocks: left.pieces.len(),
                };
                return Ok(round > 0 && Dry { fresh, left, header, is_roomy: true }.is_leak());
            }
            self.drain()?;
        }
        Ok(false)
    }
}

fn resized_block(refusal: &Refusal) -> Option<Packed> {
    refusal.request.resized_from.map(|size| Packed::new(size, refusal.align))
}
