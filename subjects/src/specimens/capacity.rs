//! Flaws that only refuse what they could grant. They have no hooks, so it takes the contract that
//! was profiled from the sound heap to find them.

use std::alloc::Layout;
use std::collections::HashMap;
use std::ops::Range;

use heapfuzz::{Contract, Fit, Reallocs};

use super::flawed::{Flaw, sealed::Sealed};
use super::gaps::{Gaps, WORD, place, rounded};

/// From the profile of [`Sound`].
const PROFILED: Contract = Contract::new()
    .with_granule(WORD)
    .with_min_block(WORD)
    .with_capacity_percent(100)
    .with_heap_overhead(32)
    .with_max_exact_fit(2 << 20)
    .with_fit(Fit::AnyGap)
    .with_min_split(WORD)
    .with_promised_align(4096)
    .with_promised_reallocs(Reallocs::Any);

#[derive(Default)]
pub struct Sound;
#[derive(Default)]
pub struct WordAlignedOnly;
#[derive(Default)]
pub struct NoRealloc;
/// The hole that each block has taken.
#[derive(Default)]
pub struct NeverSplits(HashMap<usize, Range<usize>>);
#[derive(Default)]
pub struct FirstHoleOnly;
#[derive(Default)]
pub struct NoExactFit;
#[derive(Default)]
pub struct HalfRegion;

impl Sealed for Sound {}
impl Sealed for WordAlignedOnly {}
impl Sealed for NoRealloc {}
impl Sealed for NeverSplits {}
impl Sealed for FirstHoleOnly {}
impl Sealed for NoExactFit {}
impl Sealed for HalfRegion {}

impl Flaw for Sound {}

impl Flaw for WordAlignedOnly {
    const CONTRACT: Contract = PROFILED;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        (layout.align() <= WORD).then(|| gaps.take(layout))?
    }
}

impl Flaw for NoRealloc {
    const CONTRACT: Contract = PROFILED;
    const REALLOCS: bool = false;
}

impl Flaw for NeverSplits {
    const CONTRACT: Contract = PROFILED;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let (index, block) = gaps.find(layout)?;
        self.0.insert(block.start, gaps.list.remove(index));
        Some(block.start)
    }

    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _: Layout) {
        gaps.give(self.0.remove(&block.start).unwrap_or(block));
    }
}

impl Flaw for FirstHoleOnly {
    const CONTRACT: Contract = PROFILED;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let block = place(gaps.list.first()?, layout)?;
        Some(gaps.cut(0, block))
    }
}

impl Flaw for NoExactFit {
    const CONTRACT: Contract = PROFILED;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        let (index, block) = gaps.list.iter().enumerate().find_map(|(index, gap)| {
            Some((index, place(gap, layout).filter(|block| block != gap)?))
        })?;
        Some(gaps.cut(index, block))
    }
}

impl Flaw for HalfRegion {
    const CONTRACT: Contract = PROFILED;

    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        (gaps.free().checked_sub(rounded(layout))? >= gaps.total / 2).then(|| gaps.take(layout))?
    }
}
