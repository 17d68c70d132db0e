//! The flaws. The catalog in the parent module says what each one is.

use std::alloc::Layout;
use std::collections::HashMap;
use std::hint::black_box;
use std::ops::Range;

use heapfuzz::{Contract, Placement, Recovers};

use super::flawed::{Flaw, sealed::Sealed};
use super::gaps::{Gaps, WORD, place, rounded};

const NODE: usize = 16;

macro_rules! flaws {
    ($($name:ident $(($state:ty))?),* $(,)?) => {$(
        #[derive(Default)]
        pub struct $name $(($state))?;

        impl Sealed for $name {}
    )*};
}

flaws! {
    StaleHead, ShrinkingFree(HashMap<usize, usize>), FullTable, NarrowSize, LeakyCache(Vec<Range<usize>>),
    ExactFitTwice, AlignSixteen, TinyExtend, TruncatedSize, WordCopy, TrustingZero((usize, bool)),
    CountedTwice(usize), PickyPadding, LazyBestFit, StrictFree(HashMap<usize, usize>), NullLink,
    AbortOnOom, DeepMerge, EndlessSearch, CopiesNewSize(bool),
}

impl Flaw for StaleHead {
    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        match gaps.list.first() {
            Some(head) if head.start == block.end && gaps.list.len() > 1 => {
                gaps.list.insert(0, block)
            }
            _ => gaps.give(block),
        }
    }
}

/// First fit that gives a block the rest of its gap if that is too small for a node. `ends` gets
/// where each block really ends.
fn take_with_rest(
    gaps: &mut Gaps,
    layout: Layout,
    ends: &mut HashMap<usize, usize>,
) -> Option<usize> {
    let (index, mut block) = gaps.find(layout)?;
    if gaps.list[index].end - block.end < NODE {
        block.end = gaps.list[index].end;
    }
    ends.insert(block.start, block.end);
    Some(gaps.cut(index, block))
}

impl Flaw for ShrinkingFree {
    const OPEN: bool = true;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        take_with_rest(gaps, layout, &mut self.0)
    }

    fn footprint(&self, block: Range<usize>) -> Range<usize> {
        block.start..self.0[&block.start]
    }
}

impl Flaw for FullTable {
    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        if gaps.list.len() < 512 || !gaps.neighbours(&block).is_empty() {
            gaps.give(block);
        }
    }
}

impl Flaw for NarrowSize {
    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        let size_minus_one = (block.len() - 1) % (1 << 20);
        gaps.give(block.start..block.start + size_minus_one + 1);
    }
}

impl Flaw for LeakyCache {
    const CONTRACT: Contract = Contract::new().with_recovers(Recovers::Steady);

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let cached = self.0.iter().position(|block| place(block, layout).as_ref() == Some(block));
        cached.map(|index| self.0.remove(index).start).or_else(|| gaps.take(layout))
    }

    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        if block.len() > 128 {
            return gaps.give(block);
        }
        self.0.insert(0, block);
        self.0.truncate(4);
    }
}

impl Flaw for ExactFitTwice {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let (index, block) = gaps.find(layout)?;
        let stays_linked = gaps.list[index] == block && index + 1 < gaps.list.len();
        Some(if stays_linked { block.start } else { gaps.cut(index, block) })
    }
}

impl Flaw for AlignSixteen {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        gaps.take(Layout::from_size_align(layout.size(), layout.align().min(16)).ok()?)
    }
}

impl Flaw for TinyExtend {
    fn node_for(&self, _: &Gaps, range: &Range<usize>, extending: bool) -> Option<usize> {
        (extending && !range.is_empty()).then_some(range.start)
    }
}

impl Flaw for TruncatedSize {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let size = Some(layout.size() % (1 << (usize::BITS / 2))).filter(|&size| size > 0)?;
        gaps.take(Layout::from_size_align(size, layout.align()).ok()?)
    }
}

impl Flaw for WordCopy {
    fn copied(&self, kept: usize, _: usize) -> usize {
        kept / WORD * WORD
    }
}

impl Flaw for CopiesNewSize {
    fn copied(&self, kept: usize, new_size: usize) -> usize {
        if self.0 { kept } else { new_size.max(kept) }
    }

    /// Past an added region's end there is nothing to read.
    fn added(&mut self, _: usize) {
        self.0 = true;
    }
}

impl Flaw for TrustingZero {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let (start, (used_up_to, _)) = (gaps.take(layout)?, self.0);
        self.0 = (used_up_to.max(start + layout.size()), start < used_up_to);
        Some(start)
    }

    fn must_zero(&self) -> bool {
        let (_, was_used) = self.0;
        was_used
    }
}

impl Flaw for CountedTwice {
    const OPEN: bool = true;

    fn added(&mut self, size: usize) {
        self.0 += size;
    }

    fn count(&self, gaps: &Gaps) -> usize {
        gaps.free() + self.0
    }
}

impl Flaw for PickyPadding {
    const OPEN: bool = true;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let (index, block) = gaps.list.iter().enumerate().find_map(|(index, gap)| {
            Some((index, place(gap, layout).filter(|block| block.start != gap.start + WORD)?))
        })?;
        Some(gaps.cut(index, block))
    }
}

impl Flaw for LazyBestFit {
    const OPEN: bool = true;
    const CONTRACT: Contract = Contract::new().with_placement(Placement::BestFit);
}

impl Flaw for StrictFree {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        take_with_rest(gaps, layout, &mut self.0)
    }

    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, layout: Layout) {
        assert!(
            self.0[&block.start] - block.start == rounded(layout),
            "the size is not the block's"
        );
        gaps.give(block);
    }
}

impl Flaw for NullLink {
    fn node_for(&self, gaps: &Gaps, range: &Range<usize>, extending: bool) -> Option<usize> {
        (!extending && gaps.list.is_empty() && range.len() < gaps.total).then_some(WORD)
    }
}

impl Flaw for AbortOnOom {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let block = gaps.take(layout);
        if block.is_none() && layout.align() > NODE {
            std::process::abort();
        }
        block
    }
}

#[inline(never)]
fn merge_upwards(order: usize) -> usize {
    if black_box(order) == usize::MAX { 0 } else { black_box(merge_upwards(order + 1)) + 1 }
}

impl Flaw for DeepMerge {
    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        let joins_two = gaps.neighbours(&block).len() == 2;
        gaps.give(block);
        if joins_two && gaps.free() == gaps.total {
            black_box(merge_upwards(0));
        }
    }
}

impl Flaw for EndlessSearch {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        loop {
            let block = black_box(&mut *gaps).take(layout);
            if block.is_some() || gaps.list.len() < 2 || gaps.free() < layout.size() {
                return block;
            }
        }
    }
}
