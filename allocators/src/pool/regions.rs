//! The bounds of any number of regions, kept without outside storage.

use core::iter;
use core::ops::Range;
use core::ptr::NonNull;

use crate::InitError;
use crate::raw::{addresses, padding, region_end};

/// One region as it was given.
#[derive(Clone, Copy, Debug)]
struct Region {
    start: NonNull<u8>,
    size: usize,
    /// The record of the region added before, stored in the first whole granules of this one.
    previous: Option<NonNull<Region>>,
}

impl Region {
    fn addresses(&self) -> Range<usize> {
        addresses(self.start, self.size)
    }
}

/// Whole granules that a region makes available.
pub(super) struct Usable {
    pub(super) start: NonNull<u8>,
    pub(super) size: usize,
}

/// The regions of a heap. Their usable parts never touch, so no block can span two allocations.
#[derive(Debug)]
pub(super) struct Regions<const GRANULE: usize> {
    newest: Option<Region>,
    /// The start of the first region, the only one with no record to part it from a region below.
    first_start: usize,
}

// SAFETY: the records lie in memory that the heap owns.
unsafe impl<const GRANULE: usize> Send for Regions<GRANULE> {}

impl<const GRANULE: usize> Regions<GRANULE> {
    /// The bytes that a record takes.
    pub(super) const RECORD: usize = size_of::<Region>().next_multiple_of(GRANULE);

    pub(super) const fn new() -> Self {
        Self { newest: None, first_start: 0 }
    }

    /// Records a region that has at least one usable granule.
    ///
    /// # Safety
    ///
    /// If it is accepted, the region is valid for reads and writes and is the heap's from now on.
    pub(super) unsafe fn add(
        &mut self,
        start: NonNull<u8>,
        size: usize,
    ) -> Result<Usable, InitError> {
        let address = start.addr().get();
        let end = region_end(start, size)?;
        self.check_unclaimed(address..end)?;
        let to_granule = padding(address, GRANULE);
        let front = to_granule + self.newest.map_or(0, |_| Self::RECORD);
        let usable = self.usable_end(end).saturating_sub(address.saturating_add(front));
        if usable == 0 {
            return Err(InitError::TooSmall);
        }

        let previous = self.newest.map(|previous| {
            // SAFETY: `front` bytes lie in the region and include an aligned record.
            unsafe {
                let record = start.add(to_granule).cast();
                record.write(previous);
                record
            }
        });
        if previous.is_none() {
            self.first_start = address;
        }
        self.newest = Some(Region { start, size, previous });
        Ok(Usable {
            // SAFETY: `front` bytes lie in the region.
            start: unsafe { start.add(front) },
            size: usable,
        })
    }

    /// Grows the newest region, and returns the granules, if any, that this completes.
    ///
    /// # Safety
    ///
    /// If they are accepted, the region's pointer is valid for the `by` bytes after its end.
    pub(super) unsafe fn extend(&mut self, by: usize) -> Result<Usable, InitError> {
        let mut region = self.newest.ok_or(InitError::InvalidConfig)?;
        let old = region.addresses();
        region.size = region.size.checked_add(by).ok_or(InitError::TooLarge)?;
        let end = region_end(region.start, region.size)?;
        self.check_unclaimed(old.end..end)?;
        self.newest = Some(region);
        let used_up_to = self.usable_end(old.end);
        Ok(Usable {
            // SAFETY: the old usable end lies in the region.
            start: unsafe { region.start.add(used_up_to - old.start) },
            size: self.usable_end(end) - used_up_to,
        })
    }

    /// Visits the bytes at each region's ends that no block can have. It works from the bounds
    /// alone, so bytes that `add` or `extend` lose show up as lost.
    pub(super) fn walk_overhead(&self, visit: &mut dyn FnMut(Range<usize>)) {
        for region in self.iter() {
            let Range { start, end } = region.addresses();
            let record = region.previous.map_or(0, |_| Self::RECORD);
            let tail = match end % GRANULE {
                0 if end == self.first_start => GRANULE,
                rest => rest,
            };
            [start..start.next_multiple_of(GRANULE) + record, end - tail..end]
                .into_iter()
                .filter(|range| !range.is_empty())
                .for_each(&mut *visit);
        }
    }

    fn usable_end(&self, end: usize) -> usize {
        (end - usize::from(end == self.first_start)) & !(GRANULE - 1)
    }

    fn check_unclaimed(&self, new: Range<usize>) -> Result<(), InitError> {
        let mut claimed = self.iter().map(|region| region.addresses());
        if claimed.any(|old| old.start < new.end && new.start < old.end) {
            return Err(InitError::Overlap);
        }
        Ok(())
    }

    fn iter(&self) -> impl Iterator<Item = Region> {
        // SAFETY: `add` wrote each record, in bytes that are never handed out.
        iter::successors(self.newest, |region| Some(unsafe { region.previous?.read() }))
    }
}
