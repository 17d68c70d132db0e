//! The memory that heaps live in: guarded, full of garbage, and the same in every process.
//!
//! ```text
//! no access | guard bytes | region 0 | guard bytes | no access | guard bytes | region 1 | ...
//!                         ^ base + offset
//! ```
//!
//! Offsets in this module count from the base, which is an odd multiple of a power of two larger
//! than the arena. So whether an offset is aligned never depends on where the arena was mapped.

pub(crate) mod pattern;
mod vector;

use std::io;
use std::ops::Range;
use std::ptr::NonNull;

use crate::sys::{Mapping, page_size};
use crate::trace::Shape;
use pattern::Phase;
pub(crate) use vector::{accelerated, prefetch};

const LARGEST_SPAN: usize = 128 << 30;
const SMALLEST_SPAN: usize = 64 << 20;
/// At least this many guard bytes touch each end of a region. They run on to the page's end.
const GUARD: usize = 64;
/// Regions start at multiples of this, with at least twice as much between them. A trace's `at`
/// offsets depend on it.
pub(crate) const REGION_SPACING: usize = 64 << 10;
/// A longer stretch gets garbage only at its ends, and its memory is given back after the run.
const FILLED_WHOLE: usize = 32 << 20;
const FILLED_AT_ENDS: usize = 1 << 20;

/// How much of a region gets fresh garbage.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Garbage {
    Everywhere,
    /// Enough to wipe an old heap's header, for a heap that is only measured.
    AtEnds,
}

pub(crate) struct Arena {
    mapping: Mapping,
    /// Where the base is in the mapping.
    base: usize,
    span: usize,
    page: usize,
    addressable: bool,
    regions: Vec<Range<usize>>,
    /// The accessible pages around each region, as offsets in the mapping. The first outlives a
    /// run, so that heaps of a like size need no system call.
    windows: Vec<Range<usize>>,
}

impl Arena {
    /// Reserves the largest arena that the process's limits allow.
    pub fn new(addressable: bool) -> io::Result<Self> {
        let mut span = LARGEST_SPAN;
        let mapping = loop {
            match Mapping::reserve(3 * span + REGION_SPACING) {
                Err(_) if span > SMALLEST_SPAN => span /= 2,
                result => break result?,
            }
        };
        let start = mapping.start().addr().get();
        let base = ((start + REGION_SPACING).next_multiple_of(span) | span) - start;
        let (regions, windows) = (Vec::new(), Vec::new());
        Ok(Self { mapping, base, span, page: page_size(), addressable, regions, windows })
    }

    #[inline(always)]
    pub fn base_address(&self) -> usize {
        self.mapping.start().addr().get() + self.base
    }

    pub fn span(&self) -> usize {
        self.span
    }

    pub fn pointer(&self, offset: usize) -> NonNull<u8> {
        assert!(offset < self.span);
        // SAFETY: the whole span lies inside the mapping.
        unsafe { self.mapping.start().add(self.base + offset) }
    }

    #[inline]
    pub fn regions(&self) -> &[Range<usize>] {
        &self.regions
    }

    /// The region that holds all of `range`.
    #[inline(always)]
    pub fn region_of(&self, range: &Range<usize>) -> Option<&Range<usize>> {
        #[inline(never)]
        fn search(all: &[Range<usize>], start: usize) -> Option<&Range<usize>> {
            all.get(all.partition_point(|region| region.end < start))
        }
        let region = match self.regions.as_slice() {
            [only] => only,
            all => search(all, range.start)?,
        };
        (region.start <= range.start && range.start <= range.end && range.end <= region.end)
            .then_some(region)
    }

    /// The memory at `range`, which must be inside a region of an addressable heap.
    #[inline(always)]
    pub fn bytes(&mut self, range: Range<usize>) -> &mut [u8] {
        assert!(self.addressable && self.region_of(&range).is_some());
        // SAFETY: regions are accessible, and the subject runs only while `self` is not borrowed.
        unsafe {
            let start = self.mapping.start().add(self.base + range.start);
            std::slice::from_raw_parts_mut(start.as_ptr(), range.len())
        }
    }

    /// The memory at `range` of the mapping, which must be inside window `index`.
    fn window_bytes(&mut self, index: usize, range: Range<usize>) -> &mut [u8] {
        assert!(self.windows[index].start <= range.start && range.end <= self.windows[index].end);
        let start = self.mapping.start().as_ptr().wrapping_add(range.start);
        // SAFETY: windows are accessible, and the subject runs only while `self` is not borrowed.
        unsafe { std::slice::from_raw_parts_mut(start, range.len()) }
    }

    /// Forgets every region.
    pub fn clear(&mut self) -> io::Result<()> {
        self.regions.clear();
        while self.windows.len() > 1 || self.windows.iter().any(|only| only.len() > FILLED_WHOLE) {
            self.close_last_window()?;
        }
        Ok(())
    }

    fn close_last_window(&mut self) -> io::Result<()> {
        match self.windows.pop() {
            Some(window) if window.len() > FILLED_WHOLE => self.mapping.discard(window),
            Some(window) => self.mapping.set_accessible(window, false),
            None => Ok(()),
        }
    }

    /// Lays out a region after the last, at a multiple of `align` plus the shape's offset.
    pub fn push(
        &mut self,
        shape: Shape,
        align: usize,
        garbage: Garbage,
    ) -> io::Result<Range<usize>> {
        let after = self.regions.last().map_or(0, |last| last.end + 2 * REGION_SPACING);
        let start = after.next_multiple_of(align.max(REGION_SPACING)).saturating_add(shape.offset);
        let region = start..start.saturating_add(shape.size);
        let window = self.open(self.regions.len(), &region)?;
        self.regions.push(region.clone());
        self.fill(window, garbage);
        Ok(region)
    }

    /// Takes the last region away again.
    pub fn pop(&mut self) -> io::Result<()> {
        self.regions.pop();
        self.close_last_window()
    }

    /// Moves the end of the last region. Everything past the lower of the two ends is garbage.
    pub fn set_end(&mut self, end: usize) -> io::Result<()> {
        let last = self.regions.len() - 1;
        let old = self.regions[last].clone();
        let window = self.open(last, &(old.start..end))?;
        self.regions[last].end = end;
        self.fill(self.base + old.end.min(end)..window.end, Garbage::Everywhere);
        Ok(())
    }

    /// Makes window `index` exactly the pages around `region`.
    fn open(&mut self, index: usize, region: &Range<usize>) -> io::Result<Range<usize>> {
        if region.end > self.span - 2 * REGION_SPACING {
            return Err(io::Error::other("the heap does not fit in this process's address space"));
        }
        let start = (self.base + region.start - GUARD) & !(self.page - 1);
        let window = start..(self.base + region.end + GUARD + self.page - 1) & !(self.page - 1);
        if !self.addressable {
            return Ok(window);
        }
        match self.windows.get(index).cloned() {
            Some(old) if old == window => {}
            Some(old) if old.start == window.start => {
                let changed = old.end.min(window.end)..old.end.max(window.end);
                self.mapping.set_accessible(changed, window.end > old.end)?;
                self.windows[index].end = window.end;
            }
            old => {
                if old.is_some() {
                    self.close_last_window()?;
                }
                self.mapping.set_accessible(window.clone(), true)?;
                self.windows.push(window.clone());
            }
        }
        Ok(window)
    }

    /// Fills part of the last window.
    fn fill(&mut self, range: Range<usize>, garbage: Garbage) {
        let Some(last) = self.windows.len().checked_sub(1) else { return };
        let end_length = match garbage {
            Garbage::Everywhere if range.len() <= FILLED_WHOLE => range.len(),
            Garbage::Everywhere => FILLED_AT_ENDS,
            Garbage::AtEnds => range.len().min(self.page + 4 * GUARD),
        };
        let head = range.start..range.start + end_length;
        for part in [head.clone(), (range.end - end_length).max(head.end)..range.end] {
            let position = Phase::default().plus(part.start + REGION_SPACING - self.base);
            pattern::write(self.window_bytes(last, part), position);
        }
    }

    /// Guard bytes that have changed. Those before the base wrap around.
    pub fn damaged_guard(&mut self) -> Option<Range<usize>> {
        for index in 0..self.regions.len().min(self.windows.len()) {
            let (window, region) = (self.windows[index].clone(), self.regions[index].clone());
            let base = self.base;
            for guard in [base + region.end..window.end, window.start..base + region.start] {
                let start = guard.start.wrapping_sub(base);
                let position = Phase::default().plus(start.wrapping_add(REGION_SPACING));
                if let Some(damage) = pattern::damage(self.window_bytes(index, guard), position) {
                    return Some(start.wrapping_add(damage.start)..start.wrapping_add(damage.end));
                }
            }
        }
        None
    }
}
