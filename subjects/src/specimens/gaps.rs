//! The sound first-fit allocator that each flaw bends in one place. Its list is outside the heap,
//! so that one fault does not bring on others.

use std::alloc::Layout;
use std::ops::Range;

pub const WORD: usize = 8;

/// Free addresses, sorted, and merged unless a flaw says otherwise.
#[derive(Default)]
pub struct Gaps {
    pub list: Vec<Range<usize>>,
    /// The bytes in all regions.
    pub total: usize,
}

/// Where in `gap` the request would go.
pub fn place(gap: &Range<usize>, layout: Layout) -> Option<Range<usize>> {
    let start = gap.start.checked_next_multiple_of(layout.align())?;
    let block = start..start.checked_add(rounded(layout))?;
    (block.end <= gap.end).then_some(block)
}

pub fn rounded(layout: Layout) -> usize {
    layout.size().next_multiple_of(WORD)
}

impl Gaps {
    pub fn free(&self) -> usize {
        self.list.iter().map(Range::len).sum()
    }

    /// The first gap that fits, and the block in it.
    pub fn find(&self, layout: Layout) -> Option<(usize, Range<usize>)> {
        self.list.iter().enumerate().find_map(|(index, gap)| Some((index, place(gap, layout)?)))
    }

    pub fn cut(&mut self, index: usize, block: Range<usize>) -> usize {
        let gap = &self.list[index];
        let rest = [gap.start..block.start, block.end..gap.end];
        self.list.splice(index..=index, rest.into_iter().filter(|rest| !rest.is_empty()));
        block.start
    }

    pub fn take(&mut self, layout: Layout) -> Option<usize> {
        self.find(layout).map(|(index, block)| self.cut(index, block))
    }

    /// The gaps that `block` would merge with.
    pub fn neighbours(&self, block: &Range<usize>) -> Range<usize> {
        let first = self.list.partition_point(|gap| gap.end < block.start);
        first..self.list.partition_point(|gap| gap.start <= block.end)
    }

    pub fn give(&mut self, block: Range<usize>) {
        let neighbours = self.neighbours(&block);
        let join =
            |all: Range<usize>, gap: &Range<usize>| all.start.min(gap.start)..all.end.max(gap.end);
        let merged = self.list[neighbours.clone()].iter().fold(block, join);
        self.list.splice(neighbours, (!merged.is_empty()).then_some(merged));
    }
}
