//! The heap at one moment as a column of cells, and the moments to draw.

use super::report::Cell;

const ROWS: u128 = 160;
/// A column costs a look at every block. Their number is chosen so that the work stays within the
/// budget, as far as the range allows.
const COLUMNS: (u64, u64) = (24, 240);
const BLOCK_VISITS: u64 = 100 << 20;

/// So many moments, evenly spaced, of which the last is `events`.
pub(super) fn moments(events: u64, count: u64) -> impl Iterator<Item = u64> {
    let count = count.min(events);
    (1..=count).map(move |sample| sample * events / count)
}

pub(super) fn column_moments(events: u64, blocks: usize) -> impl Iterator<Item = u64> {
    moments(events, (BLOCK_VISITS / (blocks as u64 + 1)).clamp(COLUMNS.0, COLUMNS.1))
}

/// Positions are in units of 1/ROWS of a byte, so that each row is `heap` units long.
pub(super) struct Picture {
    heap: u128,
    /// For each row, what other blocks and leaked ones fill.
    filled: [[u128; 2]; ROWS as usize],
}

impl Picture {
    pub fn new(heap: u64) -> Self {
        Self { heap: heap.max(1).into(), filled: [[0; 2]; ROWS as usize] }
    }

    pub fn add(&mut self, offset: u64, size: u64, leaked: bool) {
        let mut at = u128::from(offset) * ROWS;
        let end = u128::from(offset.saturating_add(size)).min(self.heap) * ROWS;
        while at < end {
            let row = at / self.heap;
            let next = end.min((row + 1) * self.heap);
            self.filled[row as usize][usize::from(leaked)] += next - at;
            at = next;
        }
    }

    pub fn rows(&self) -> Vec<Cell> {
        let cell = |&[kept, leaked]: &[u128; 2]| Cell {
            fill: ((kept + leaked).min(self.heap) * 255).div_ceil(self.heap) as u8,
            leaked: leaked > kept,
        };
        self.filled.iter().map(cell).collect()
    }
}
