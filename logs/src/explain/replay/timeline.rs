//! Samples the heap during a replay, for pictures.

use std::io;

use heapfuzz::__internal::{Align, Block, Op, largest_below};

use super::gaps::Offsets;
use super::replayer::Replayer;
use crate::explain::program::Piles;
use crate::explain::report::{Cell, Column, Timeline};

const ROWS: usize = 160;
/// A sample costs a look at every block, or without a walk a replay. Their number is chosen so
/// that the work stays within these budgets, as far as the ranges allow.
const COLUMNS: (u64, u64) = (24, 240);
const BLOCK_VISITS: u64 = 100 << 20;
const PROBES: (u64, u64) = (6, 120);
const PROBED_EVENTS: u64 = 10 << 20;

/// So many moments, evenly spaced, of which the last is `events`.
fn moments(events: u64, count: u64) -> impl Iterator<Item = u64> {
    let count = count.min(events);
    (1..=count).map(move |sample| sample * events / count)
}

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
        let columns = (BLOCK_VISITS / (blocks as u64 + 1)).clamp(COLUMNS.0, COLUMNS.1);
        let mut samples = moments(events, columns).peekable();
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
                let rows = picture(replayer.heap.blocks(), &leaked, &offsets, timeline.heap);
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

fn picture(blocks: &[Option<Block>], leaked: &[bool], offsets: &Offsets, heap: usize) -> Vec<Cell> {
    // Positions are in units of 1/ROWS of a byte, so that each row is `heap` units long.
    let mut filled = [[0_usize; 2]; ROWS];
    for (block, &leaked) in blocks.iter().zip(leaked) {
        let Some(block) = block else { continue };
        let offset = offsets.of(block.address());
        let (mut at, end) = (offset * ROWS, offset.saturating_add(block.size).min(heap) * ROWS);
        while at < end {
            let row = at / heap;
            let next = end.min((row + 1) * heap);
            filled[row][usize::from(leaked)] += next - at;
            at = next;
        }
    }
    let cell = |&[kept, leaked]: &[usize; 2]| Cell {
        fill: ((kept + leaked).min(heap) * 255).div_ceil(heap) as u8,
        leaked: leaked > kept,
    };
    filled.iter().map(cell).collect()
}
