//! Which operation of a workload loses the bytes that a dry heap lacks.

use std::ops::Range;

use super::drying::{Change, Fill, repeat_watched};
use super::workload::Workload;
use crate::exec::Step;
use crate::oracle::checked::Checked;

/// The heap is followed in at most this many cells.
const MOST_CELLS: usize = 16 << 20;
/// Padding reaches to the end of a word, and the word after a block counts as its own.
const WORD: usize = 8;

/// For each cell of a heap, the operation that last touched it.
struct Cells {
    start: usize,
    bytes_per_cell: usize,
    /// The index plus one, which keeps a large table small.
    operations: Vec<u32>,
}

impl Cells {
    fn new(start: usize, size: usize) -> Self {
        let bytes_per_cell = size.div_ceil(MOST_CELLS).max(1);
        Self { start, bytes_per_cell, operations: vec![0; size.div_ceil(bytes_per_cell)] }
    }

    fn charge(&mut self, bytes: Range<usize>, operation: Option<usize>) {
        let cell = |address: usize| address.wrapping_sub(self.start) / self.bytes_per_cell;
        let cells = cell(bytes.start)..cell(bytes.end);
        if let Some(cells) = self.operations.get_mut(cells) {
            cells.fill(operation.map_or(0, |index| index as u32 + 1));
        }
    }

    fn most_charged(&self, operations: usize) -> Option<usize> {
        let mut counts = vec![0usize; operations];
        for index in self.operations.iter().filter_map(|mark| mark.checked_sub(1)) {
            counts[index as usize] += 1;
        }
        (0..operations).filter(|&index| counts[index] > 0).max_by_key(|&index| counts[index])
    }
}

fn word_end(bytes: &Range<usize>) -> usize {
    bytes.end.saturating_add(WORD - 1) / WORD * WORD
}

/// The operation that last released, or last ended just before, the most bytes that cannot be had
/// after so many `rounds`.
pub(super) fn blame(
    checked: &mut Checked,
    workload: &Workload,
    rounds: usize,
) -> Step<Option<usize>> {
    let size = checked.heap.total().max(workload.script.heap.size);
    let mut cells = Cells::new(checked.heap.start(), size);
    let watch = |Change { index, released, taken }: Change| {
        cells.charge(released.start..word_end(&released), Some(index));
        cells.charge(word_end(&taken)..word_end(&taken).saturating_add(WORD), Some(index));
    };
    let dry = repeat_watched(checked, workload, rounds, Fill::Quick, watch)?;
    for bytes in dry.obtainable {
        cells.charge(bytes, None);
    }
    Ok(cells.most_charged(workload.script.ops.len()))
}
