//! A stand-in allocator for the mutator, which needs to guess where a trace leaves gaps and must
//! not run the real subject: a crash there would be charged to no input.

use std::alloc::Layout;
use std::num::NonZero;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use heapfuzz_allocators::{Placement, RegionAllocator, Unsupported};

use crate::subject::Subject;

type Block = NonNull<u8>;
type Answer = Result<Option<Block>, Unsupported>;

/// First fit over a list of gaps, with sizes rounded to words. It touches no memory.
struct StandIn {
    gaps: Vec<Range<usize>>,
    end: usize,
}

fn rounded(size: usize) -> usize {
    size.max(1).next_multiple_of(size_of::<usize>())
}

impl StandIn {
    fn take(&mut self, layout: Layout, at: Option<usize>) -> Option<Block> {
        let (index, block) = self.gaps.iter().enumerate().find_map(|(index, gap)| {
            let start = at.or(gap.start.checked_next_multiple_of(layout.align()))?;
            let block = start..start.checked_add(rounded(layout.size()))?;
            (gap.start <= start && block.end <= gap.end).then_some((index, block))
        })?;
        let gap = self.gaps[index].clone();
        let rest = [gap.start..block.start, block.end..gap.end];
        self.gaps.splice(index..=index, rest.into_iter().filter(|rest| !rest.is_empty()));
        NonZero::new(block.start).map(NonNull::without_provenance)
    }

    fn give(&mut self, mut range: Range<usize>) {
        let mut touching = self.gaps.partition_point(|gap| gap.end < range.start)..0;
        touching.end = self.gaps.partition_point(|gap| gap.start <= range.end);
        for gap in &self.gaps[touching.clone()] {
            range = range.start.min(gap.start)..range.end.max(gap.end);
        }
        self.gaps.splice(touching, [range]);
    }
}

impl RegionAllocator for StandIn {
    unsafe fn from_region(start: Block, size: usize) -> Option<Self> {
        let end = start.addr().get() + size;
        Some(Self { gaps: std::iter::once(end - size..end).collect(), end })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<Block> {
        self.take(layout, None)
    }

    unsafe fn deallocate(&mut self, block: Block, layout: Layout) {
        self.give(block.addr().get()..block.addr().get() + rounded(layout.size()));
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        Ok(self.take(layout, None))
    }

    unsafe fn allocate_at(&mut self, address: usize, layout: Layout) -> Answer {
        Ok(self.take(layout, Some(address)))
    }

    unsafe fn reallocate(&mut self, block: Block, layout: Layout, new_size: usize) -> Answer {
        let Ok(new) = Layout::from_size_align(new_size, layout.align()) else { return Ok(None) };
        let start = block.addr().get();
        self.give(start..start + rounded(layout.size()));
        let moved = self.take(new, Some(start)).or_else(|| self.take(new, None));
        if moved.is_none() {
            self.take(layout, Some(start));
        }
        Ok(moved)
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        self.end += by;
        self.give(self.end - by..self.end);
        Ok(true)
    }

    unsafe fn add_region(&mut self, start: Block, size: usize) -> Result<bool, Unsupported> {
        self.end = start.addr().get() + size;
        self.give(self.end - size..self.end);
        Ok(true)
    }

    unsafe fn granted_size(&self, _: Block, layout: Layout) -> Option<usize> {
        Some(rounded(layout.size()))
    }
}

/// A stand-in that may be asked what `target` may.
pub(super) fn stand_in(target: &Subject) -> Subject {
    let mut subject = Subject::of::<StandIn>("stand-in");
    subject.stands_in_for = Some(Arc::new(target.clone()));
    subject.dialect = target.dialect;
    subject.contract = target
        .contract()
        .with_addressable(false)
        .with_threads(false)
        .with_placement(Placement::Any)
        .with_min_align(1);
    subject
}
