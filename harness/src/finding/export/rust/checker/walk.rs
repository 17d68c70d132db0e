//! The allocator's own account of its free bytes.

use std::ops::Range;

use super::{Checked, Heap};

const MOST_RANGES: usize = 1 << 24;

impl Checked {
    /// The bytes that are free or are overhead.
    pub fn walked(&self) -> usize {
        let mut bytes = Heap::overhead_bytes(&*self.heap);
        let _ = Heap::walk_free(&*self.heap, &mut |range| bytes += range.len());
        bytes
    }

    /// The walked ranges must be in the heap and apart from all else, and the byte at `offset` free.
    pub fn check_walk(&self, offset: Option<isize>) {
        Heap::self_check(&*self.heap).unwrap();
        let mut ranges = Vec::new();
        let mut visit = |range: Range<usize>| {
            let is_inside = range.is_empty() || self.is_inside(range.start, range.len());
            assert!(is_inside, "a walked range is outside the heap");
            assert!(ranges.len() < MOST_RANGES, "the walk does not end");
            ranges.push(range);
        };
        let _ = Heap::walk_free(&*self.heap, &mut visit);
        let _ = Heap::walk_overhead(&*self.heap, &mut visit);
        if let Some(offset) = offset {
            let byte = self.start().wrapping_add_signed(offset);
            assert!(ranges.iter().any(|range| range.contains(&byte)), "bytes are lost");
        }
        ranges.extend(self.blocks.values().map(|block| block.addresses()));
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);
        let are_apart = ranges.windows(2).all(|pair| pair[0].end <= pair[1].start);
        assert!(are_apart, "a walked range overlaps another or a block");
    }
}
