//! Flaws that a probe of an emptied heap, or a plain repeated workload, does not show.

use std::alloc::Layout;
use std::ops::Range;

use heapfuzz::{Contract, Recovers};

use super::flawed::{Flaw, sealed::Sealed};
use super::gaps::Gaps;

const STEADY: Contract = Contract::new().with_recovers(Recovers::Steady);
const SMALL_HEAP: usize = 64 << 10;

#[derive(Default)]
pub struct EverySecondFree {
    live: usize,
    drops_next: bool,
    dropped: Vec<Range<usize>>,
}
#[derive(Default)]
pub struct RefusedRealloc;
#[derive(Default)]
pub struct LargeShare;
#[derive(Default)]
pub struct Megabyte;
#[derive(Default)]
pub struct LeakyGrowth<const EXTENDING: bool>;
#[derive(Default)]
pub struct StaleLowWater(Option<usize>);

impl Sealed for EverySecondFree {}
impl Sealed for RefusedRealloc {}
impl Sealed for LargeShare {}
impl Sealed for Megabyte {}
impl<const EXTENDING: bool> Sealed for LeakyGrowth<EXTENDING> {}
impl Sealed for StaleLowWater {}

impl Flaw for EverySecondFree {
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        gaps.take(layout).inspect(|_| self.live += 1)
    }

    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        if self.drops_next {
            self.dropped.push(block)
        } else {
            gaps.give(block)
        }
        self.live -= 1;
        self.drops_next = !self.drops_next;
        if self.live == 0 {
            self.dropped.drain(..).for_each(|block| gaps.give(block));
        }
    }
}

impl Flaw for RefusedRealloc {
    const CONTRACT: Contract = STEADY;

    fn refused_realloc(&mut self, gaps: &mut Gaps) {
        gaps.take(Layout::new::<[u64; 4]>());
    }
}

impl Flaw for LargeShare {
    const CONTRACT: Contract = STEADY.with_max_heap(SMALL_HEAP);

    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        if block.len() <= SMALL_HEAP / 16 {
            gaps.give(block);
        }
    }
}

impl Flaw for Megabyte {
    const CONTRACT: Contract = STEADY;

    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        if block.len() < 1 << 20 {
            gaps.give(block);
        }
    }
}

impl<const EXTENDING: bool> Flaw for LeakyGrowth<EXTENDING> {
    fn lost_of_growth(&self, gaps: &Gaps, extending: bool) -> usize {
        if extending == EXTENDING && gaps.free() < gaps.total { 128 } else { 0 }
    }
}

impl Flaw for StaleLowWater {
    const OPEN: bool = true;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        gaps.take(layout).inspect(|_| self.0 = Some(gaps.free()))
    }

    fn least_free(&self) -> Option<usize> {
        Some(self.0.unwrap_or(usize::MAX))
    }
}
