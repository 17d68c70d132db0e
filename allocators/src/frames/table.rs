//! Which frames exist and which are taken. Everything here counts in frame numbers.

use core::ops::Range;

use arrayvec::ArrayVec;

use super::bitmap::{Bitmap, WORD_BITS};
use crate::InitError;

/// Which requests a region serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegionKind {
    /// Any request.
    General,
    /// Only requests by address, as for device memory or firmware tables.
    Reserved,
}

#[derive(Debug)]
struct Region<B> {
    frames: Range<usize>,
    kind: RegionKind,
    /// Bit 0 stands for `frames.start`.
    bitmap: Bitmap<B>,
}

impl<B: AsRef<[usize]> + AsMut<[usize]>> Region<B> {
    /// The bits for the part of `frames` that lies in this region.
    fn bits(&self, frames: &Range<usize>) -> Range<usize> {
        let bit =
            |frame: usize| frame.clamp(self.frames.start, self.frames.end) - self.frames.start;
        bit(frames.start)..bit(frames.end)
    }

    fn first_free(&self, from: usize) -> Option<usize> {
        let bit = self.bitmap.first_free(self.bits(&(from..usize::MAX)))?;
        Some(self.frames.start + bit)
    }

    fn first_taken(&self, frames: &Range<usize>) -> Option<usize> {
        Some(self.frames.start + self.bitmap.first_taken(self.bits(frames))?)
    }
}

#[derive(Debug)]
pub(super) struct Table<B, const REGIONS: usize> {
    /// Disjoint, and in address order.
    regions: ArrayVec<Region<B>, REGIONS>,
    free: usize,
}

impl<B: AsRef<[usize]> + AsMut<[usize]>, const REGIONS: usize> Table<B, REGIONS> {
    pub(super) const fn new() -> Self {
        Self { regions: ArrayVec::new_const(), free: 0 }
    }

    pub(super) fn free(&self) -> usize {
        self.free
    }

    pub(super) fn add(
        &mut self,
        frames: Range<usize>,
        kind: RegionKind,
        words: B,
    ) -> Result<(), InitError> {
        let count = frames.len();
        if count == 0 {
            return Err(InitError::TooSmall);
        }
        let index = self.index_from(frames.start);
        if self.regions.get(index).is_some_and(|next| next.frames.start < frames.end) {
            return Err(InitError::Overlap);
        }
        if words.as_ref().len() < count.div_ceil(WORD_BITS) {
            return Err(InitError::OutOfMemory);
        }
        let bitmap = Bitmap::new(words);
        let region = Region { frames, kind, bitmap };
        self.regions.try_insert(index, region).map_err(|_| InitError::OutOfMemory)?;
        self.free += count;
        Ok(())
    }

    /// Takes the lowest `count` free general frames that start at a multiple of `align`.
    pub(super) fn take_first(&mut self, count: usize, align: usize) -> Option<Range<usize>> {
        let mut from = 0;
        loop {
            let start = self.regions[self.index_from(from)..]
                .iter()
                .filter(|region| region.kind == RegionKind::General)
                .find_map(|region| region.first_free(from))?
                .checked_next_multiple_of(align)?;
            let frames = start..start.checked_add(count)?;
            match self.first_obstacle(&frames, |kind| kind == RegionKind::General) {
                Some(obstacle) => from = obstacle + 1,
                None => return Some(self.take(frames)),
            }
        }
    }

    /// Takes the `count` frames from `start` on, of either kind, if every one is free.
    pub(super) fn take_at(&mut self, start: usize, count: usize) -> Option<Range<usize>> {
        let frames = start..start.checked_add(count)?;
        self.first_obstacle(&frames, |_| true).is_none().then(|| self.take(frames))
    }

    /// Returns taken frames, each to its own region.
    pub(super) fn release(&mut self, frames: Range<usize>) {
        self.free += frames.len();
        self.update(&frames, Bitmap::release);
    }

    fn take(&mut self, frames: Range<usize>) -> Range<usize> {
        self.free -= frames.len();
        self.update(&frames, Bitmap::take);
        frames
    }

    fn update(&mut self, frames: &Range<usize>, change: impl Fn(&mut Bitmap<B>, Range<usize>)) {
        let first = self.index_from(frames.start);
        let regions = self.regions[first..].iter_mut();
        for region in regions.take_while(|region| region.frames.start < frames.end) {
            let bits = region.bits(frames);
            change(&mut region.bitmap, bits);
        }
    }

    /// The lowest of `frames` that is taken, or is in no region of an `allowed` kind.
    fn first_obstacle(
        &self,
        frames: &Range<usize>,
        allowed: impl Fn(RegionKind) -> bool,
    ) -> Option<usize> {
        let mut next = frames.start;
        for region in &self.regions[self.index_from(next)..] {
            if next >= frames.end || next < region.frames.start || !allowed(region.kind) {
                break;
            }
            if let Some(taken) = region.first_taken(frames) {
                return Some(taken);
            }
            next = region.frames.end;
        }
        (next < frames.end).then_some(next)
    }

    /// The index of the region that holds `frame`, or else of the first one above it.
    fn index_from(&self, frame: usize) -> usize {
        self.regions.partition_point(|region| region.frames.end <= frame)
    }

    /// Visits the longest runs of free frames in each region.
    #[cfg(feature = "alloc")]
    pub(super) fn walk_free(&self, mut visit: impl FnMut(Range<usize>)) {
        for region in &self.regions {
            let Range { start: mut from, end } = region.frames;
            while let Some(start) = region.first_free(from) {
                from = region.first_taken(&(start..end)).unwrap_or(end);
                visit(start..from);
            }
        }
    }
}
