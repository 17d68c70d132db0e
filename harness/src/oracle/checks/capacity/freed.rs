//! The blocks that were freed last, which even a heap that never merges can hand out again.

use std::collections::VecDeque;
use std::ops::Range;

/// A heap may bound its search, so a block is forgotten after so many frees or grants.
const REMEMBERED: usize = 8;

struct Block {
    /// What is left of its bytes.
    bytes: Range<usize>,
    is_plain: bool,
    /// Since it was freed.
    grants: usize,
}

#[derive(Default)]
pub(super) struct Freed(VecDeque<Block>);

impl Freed {
    pub fn add(&mut self, bytes: Range<usize>, is_plain: bool) {
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front(Block { bytes, is_plain, grants: 0 });
    }

    /// Keeps the larger side of each block that `taken` cuts.
    pub fn granted(&mut self, taken: &Range<usize>) {
        for Block { bytes, grants, .. } in &mut self.0 {
            *grants += 1;
            if taken.start < bytes.end && bytes.start < taken.end {
                let (below, above) = (bytes.start..taken.start, taken.end..bytes.end);
                *bytes = if below.len() > above.len() { below } else { above };
            }
        }
        self.0.retain(|block| block.grants < REMEMBERED);
    }

    /// One from a plain allocation of `size`, with no grant since it was freed.
    pub fn of_size(&self, size: usize) -> Option<Range<usize>> {
        let is_whole = |block: &&Block| block.is_plain && block.grants == 0 && size > 0;
        Some(self.0.iter().filter(is_whole).find(|block| block.bytes.len() == size)?.bytes.clone())
    }

    pub fn with_room(&self, room: usize) -> Option<Range<usize>> {
        Some(self.0.iter().find(|block| block.bytes.len() >= room)?.bytes.clone())
    }
}
