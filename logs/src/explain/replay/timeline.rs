//! Samples the heap during a replay, for pictures.

use std::io;

use heapfuzz::__internal::{Align, Op, largest_below};

use super::gaps::Offsets;
use super::replayer::Replayer;
use crate::explain::picture::{Picture, column_moments, moments};
use crate::explain::program::Piles;
use crate::explain::report::{Column, Timeline};

/// Without a walk, a sample of the largest free piece costs a replay. Their number is chosen so
/// that the work stays within this budget, as far as the range allows.
const PROBES: (u64, u64) = (6, 120);
const PROBED_EVENTS: u64 = 10 << 20;

impl Replayer<'_> {
    /// Over the first `events`, all of which a heap of `size` bytes serves.
    pub fn timeline(&mut self, size: usize, events: u64, piles: &Piles) -> io::Result<Timeline> {
        self.replay(size, events)?;
        if !self.heap.exists() {
            return Ok(Timeline { heap: size, ..Timeline::default() });
        }
        let offsets = Offsets::new(self.heap.regions().iter().cloned());
        let mut timeline = Timeline { events, heap: self.heap.total(), ..Timeline::default() };
        let blocks = self.profile.block_numbers;
        let mut samples = column_moments(events, blocks).peekable();
        let (mut sizes, mut leaked, mut ranges) =
            (vec![0; blocks], vec![false; blocks], Vec::new());
        let (mut done, mut ordinal, mut live, mut most_live) = (0, 0, 0, 0);
        self.build(size, &[])?;
        self.play(events, true, |replayer, event| {
            if let Some(block) = event.op.block().filter(|_| !event.failed) {
                let size = replayer.heap.block(block).map_or(0, |block| block.size);
                live = live - std::mem::replace(&mut sizes[block as usize], size) + size;
                if matches!(event.op, Op::Alloc { .. } | Op::AllocAt { .. }) {
                    leaked[block as usize] = piles.pile_of(event, ordinal).is_some();
                    ordinal += 1;
                }
            }
            (done, most_live) = (done + 1, most_live.max(live));
            if samples.next_if_eq(&done).is_some() {
                let mut picture = Picture::new(timeline.heap as u64);
                for (block, &leaked) in replayer.heap.blocks().iter().zip(&leaked) {
                    if let Some(block) = block {
                        picture.add(offsets.of(block.address()) as u64, block.size as u64, leaked);
                    }
                }
                let rows = picture.rows();
                timeline.columns.push(Column { events: done, live: most_live, rows });
                most_live = 0;
                if replayer.heap.exists() && replayer.heap.walk_free(&mut ranges) {
                    let largest = ranges.iter().map(|range| range.len()).max();
                    timeline.largest_free.push((done, largest.unwrap_or(0)));
                }
            }
        })?;
        if timeline.largest_free.is_empty() {
            let probes = (PROBED_EVENTS / (events + 1)).clamp(PROBES.0, PROBES.1);
            for moment in moments(events, probes) {
                // A probe can disturb the heap, so each has a replay of its own.
                self.replay(size, moment)?;
                timeline.largest_free.push((moment, self.largest_grant()?));
            }
        }
        Ok(timeline)
    }

    fn largest_grant(&mut self) -> io::Result<usize> {
        largest_below(self.heap.total(), |size| Ok(self.serves(size, Align::ONE)))
    }
}
