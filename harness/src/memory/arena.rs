//! The memory that heaps live in: guarded, full of garbage, and the same in every process.
//!
//! ```text
//! ... | no access | guard bytes | region 0 | guard bytes | no access | guard bytes | region 1 | ...
//!                               ^ origin + the heap's offset
//! ```
//!
//! Regions lie within one span of the origin, on either side. The span is a power of two and the
//! origin an odd multiple of it, so whether an offset is aligned never depends on the mapping.

use std::io;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz_allocators::Contract;

use super::pattern::{self, Phase};
use super::vector;
use crate::model::{MAX_OFFSET, Shape, Side};
use crate::sys::{Mapping, platform, sanitizer};

const LARGEST_SPAN: usize = 1 << if usize::BITS < 64 { 28 } else { 37 };
/// With 32 bits, whether an address plus a size wraps depends on where the heap lies. This puts the
/// origin at 0x9000_0000 in every worker: high enough that sizes up to `isize::MAX` do wrap.
const USUAL_START: usize = if usize::BITS < 64 { 0x7000_0000 } else { 0 };
const SMALLEST_SPAN: usize = 64 << 20;
/// At least this many guard bytes touch each end of a region. They run on to the page's end.
const GUARD: usize = 64;
/// Regions start at multiples of this, with at least twice as much between them. A trace's `at`
/// offsets depend on it.
pub(crate) const REGION_SPACING: usize = 64 << 10;
/// At least this much lies between a region and one added below it, which leaves room to extend.
pub(crate) const GAP_BELOW: usize = 2 << 20;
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
    /// The address that the first region's offset counts from.
    origin: usize,
    span: usize,
    page: usize,
    addressable: bool,
    /// Whether regions start as zeros. The guards hold garbage all the same.
    fresh_zero: bool,
    /// In the order in which they came.
    added: Vec<Range<usize>>,
    /// The same, lowest first.
    regions: Vec<Range<usize>>,
    /// The accessible pages around each of `added`. The first outlives a run, so
    /// that heaps of a like size need no system call.
    windows: Vec<Range<usize>>,
    /// Memory that the subject has of its own and keeps, such as its library's segment.
    pub(super) elsewhere: Vec<Range<usize>>,
}

impl Arena {
    /// Reserves the largest arena that the process's limits allow.
    pub fn new(contract: &Contract) -> io::Result<Self> {
        let Contract { addressable, fresh_zero, .. } = *contract;
        let mut span = LARGEST_SPAN;
        let mapping = loop {
            match Mapping::reserve(USUAL_START, 4 * span + REGION_SPACING) {
                Err(_) if span > SMALLEST_SPAN => span /= 2,
                result => break result?,
            }
        };
        let lowest = mapping.start().expose_provenance().get() + REGION_SPACING;
        let origin = lowest.next_multiple_of(2 * span) + span;
        let page = platform::page_size();
        let (added, regions, windows) = (Vec::new(), Vec::new(), Vec::new());
        vector::detect();
        Ok(Self {
            mapping,
            origin,
            span,
            page,
            addressable,
            fresh_zero,
            added,
            regions,
            windows,
            elsewhere: Vec::new(),
        })
    }

    pub fn span(&self) -> usize {
        self.span
    }

    /// The start of the page that holds `address`.
    pub fn page_of(&self, address: usize) -> usize {
        address - address % self.page
    }

    pub fn origin(&self) -> usize {
        self.origin
    }

    /// A pointer to `address` that is valid for the whole arena.
    #[inline]
    pub fn pointer(&self, address: usize) -> NonNull<u8> {
        self.mapping.start().map_addr(|start| std::num::NonZero::new(address).unwrap_or(start))
    }

    /// From addresses to offsets in the mapping.
    fn pages(&self, addresses: Range<usize>) -> Range<usize> {
        let start = self.mapping.start().addr().get();
        addresses.start - start..addresses.end - start
    }

    #[inline]
    pub fn regions(&self) -> &[Range<usize>] {
        &self.regions
    }

    /// Takes `regions` and the memory from elsewhere for the regions.
    /// It gets no guards and no garbage.
    ///
    /// # Safety
    ///
    /// They are accessible until this is called again, and apart from each other.
    pub unsafe fn set_own_regions(&mut self, regions: impl Iterator<Item = Range<usize>>) {
        self.regions.clear();
        self.regions.extend(regions);
        self.regions.extend_from_slice(&self.elsewhere);
        self.regions.sort_unstable_by_key(|region| region.start);
    }

    pub fn forget_own_regions(&mut self) {
        self.regions.clear();
    }

    /// Makes sure that so many regions need no allocation.
    pub fn reserve_regions(&mut self, count: usize) {
        self.regions.reserve(count);
    }

    /// Gives up the addresses from the origin on, for a backing store. It gives those that the
    /// kernel will be the last to use for anything else.
    pub(super) fn vacate(&mut self) -> io::Result<Range<usize>> {
        assert!(self.windows.is_empty());
        self.mapping.truncate(self.origin - self.mapping.start().addr().get())?;
        let most = if usize::BITS < 64 { LARGEST_SPAN } else { LARGEST_SPAN / 4 };
        Ok(self.origin..self.origin + self.span.min(most))
    }

    /// One of the regions, in an order that is the same on every host. The kernel may put memory
    /// from elsewhere below the others or above them, so that comes first either way.
    pub fn nth_region(&self, index: usize) -> Option<&Range<usize>> {
        let others = self.regions.iter().filter(|region| !self.elsewhere.contains(region));
        self.elsewhere.iter().chain(others).nth(index)
    }

    /// The region that came last.
    pub fn newest(&self) -> Range<usize> {
        self.added.last().cloned().unwrap_or_default()
    }

    /// How far the newest region can grow and still be apart from the next one above it.
    pub fn room_to_extend(&self) -> usize {
        let end = self.newest().end;
        let next = self.regions.iter().find(|region| region.start > end);
        next.map_or(usize::MAX, |next| next.start - end - 2 * REGION_SPACING)
    }

    /// How far the newest region can grow downwards and still be apart from the next one below it.
    pub fn room_below(&self) -> usize {
        let start = self.newest().start;
        let next = self.regions.iter().rfind(|region| region.end < start);
        let lowest = self.origin - self.span + MAX_OFFSET;
        let limit = next.map_or(lowest, |next| next.end);
        (start - limit).saturating_sub(2 * REGION_SPACING)
    }

    fn sort_regions(&mut self) {
        self.regions.clone_from(&self.added);
        self.regions.sort_unstable_by_key(|region| region.start);
    }

    /// The region that holds all of `range`.
    #[inline]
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
    #[inline]
    pub fn bytes(&mut self, range: Range<usize>) -> &mut [u8] {
        assert!(self.addressable && self.region_of(&range).is_some());
        // SAFETY: regions are accessible, and the subject runs only while `self` is not borrowed.
        unsafe {
            std::slice::from_raw_parts_mut(
                std::ptr::with_exposed_provenance_mut(range.start),
                range.len(),
            )
        }
    }

    /// The memory at `range`, which must be inside window `index`.
    fn window_bytes(&mut self, index: usize, range: Range<usize>) -> &mut [u8] {
        assert!(self.windows[index].start <= range.start && range.end <= self.windows[index].end);
        // SAFETY: windows are accessible, and the subject runs only while `self` is not borrowed.
        unsafe { std::slice::from_raw_parts_mut(self.pointer(range.start).as_ptr(), range.len()) }
    }

    /// Forgets every region.
    pub fn clear(&mut self) -> io::Result<()> {
        self.poison_guards(false);
        self.added.clear();
        self.regions.clear();
        while self.windows.len() > 1 || self.windows.iter().any(|only| only.len() > FILLED_WHOLE) {
            self.close_last_window()?;
        }
        Ok(())
    }

    fn close_last_window(&mut self) -> io::Result<()> {
        match self.windows.pop().map(|window| self.pages(window)) {
            Some(window) if window.len() > FILLED_WHOLE => self.mapping.discard(window),
            Some(window) => self.mapping.set_accessible(window, false),
            None => Ok(()),
        }
    }

    /// Lays out a region above or below all others, at a multiple of `align` plus the shape's offset.
    pub fn push(
        &mut self,
        shape: Shape,
        side: Side,
        align: usize,
        garbage: Garbage,
    ) -> io::Result<Range<usize>> {
        self.poison_guards(false);
        let align = align.max(REGION_SPACING);
        let aligned = match (side, self.regions.first().zip(self.regions.last())) {
            (_, None) => self.origin,
            (Side::Above, Some((_, highest))) => {
                (highest.end + 2 * REGION_SPACING).next_multiple_of(align)
            }
            (Side::Below, Some((lowest, _))) => {
                lowest.start.saturating_sub(GAP_BELOW + shape.size + shape.offset) / align * align
            }
        };
        let start = aligned.saturating_add(shape.offset);
        let region = start..start.saturating_add(shape.size);
        let window = self.open(self.regions.len(), &region)?;
        self.added.push(region.clone());
        self.sort_regions();
        self.fill(window, garbage);
        self.hand_over(region.clone())?;
        Ok(region)
    }

    /// Takes the newest region away again.
    pub fn pop(&mut self) -> io::Result<()> {
        self.poison_guards(false);
        self.added.pop();
        self.sort_regions();
        self.poison_guards(true);
        self.close_last_window()
    }

    /// Moves the end of the newest region. Everything past the lower of the two ends is garbage.
    pub fn set_end(&mut self, end: usize) -> io::Result<()> {
        self.poison_guards(false);
        let (last, old) = (self.added.len() - 1, self.newest());
        let window = self.open(last, &(old.start..end))?;
        self.added[last].end = end;
        self.sort_regions();
        self.fill(old.end.min(end)..window.end, Garbage::Everywhere);
        self.hand_over(old.end.min(end)..end)
    }

    /// Moves the start of the newest region, by no more than there is [room](Self::room_below).
    /// Everything before the higher of the two starts is garbage.
    pub fn set_start(&mut self, start: usize) -> io::Result<()> {
        self.poison_guards(false);
        let last = self.added.len() - 1;
        let kept = self.added[last].start.max(start);
        let window_start = self.page_of(start - GUARD);
        if let Some(old) = self.windows.get(last).map(|window| window.start) {
            if old != window_start {
                let changed = old.min(window_start)..old.max(window_start);
                self.mapping.set_accessible(self.pages(changed), window_start < old)?;
            }
            self.windows[last].start = window_start;
        }
        self.added[last].start = start;
        self.sort_regions();
        self.fill(window_start..kept, Garbage::Everywhere);
        self.hand_over(start..kept)
    }

    /// The last step before the subject gets `new` bytes.
    fn hand_over(&mut self, new: Range<usize>) -> io::Result<()> {
        if self.fresh_zero && self.addressable {
            let pages = new.start.next_multiple_of(self.page)..new.end & !(self.page - 1);
            let pages = if pages.len() > FILLED_AT_ENDS { pages } else { new.end..new.end };
            if !pages.is_empty() {
                self.mapping.discard(self.pages(pages.clone()))?;
                self.mapping.set_accessible(self.pages(pages.clone()), true)?;
            }
            self.bytes(new.start..pages.start).fill(0);
            self.bytes(pages.end..new.end).fill(0);
        }
        self.poison_guards(true);
        Ok(())
    }

    /// Under AddressSanitizer, even a read of a guard byte is then caught where it happens.
    fn poison_guards(&self, poisoned: bool) {
        for (window, region) in self.windows.iter().zip(&self.added) {
            sanitizer::poison(window.start..region.start, poisoned);
            sanitizer::poison(region.end..window.end, poisoned);
        }
    }

    /// Makes window `index` exactly the pages around `region`.
    fn open(&mut self, index: usize, region: &Range<usize>) -> io::Result<Range<usize>> {
        if region.start < self.origin - self.span + MAX_OFFSET + REGION_SPACING
            || region.end > self.origin + (self.span - 2 * REGION_SPACING)
        {
            return Err(io::Error::other("the heap does not fit in this process's address space"));
        }
        let start = (region.start - GUARD) & !(self.page - 1);
        let window = start..(region.end + GUARD + self.page - 1) & !(self.page - 1);
        if !self.addressable {
            return Ok(window);
        }
        match self.windows.get(index).cloned() {
            Some(old) if old == window => {}
            Some(old) if old.start == window.start => {
                let changed = old.end.min(window.end)..old.end.max(window.end);
                self.mapping.set_accessible(self.pages(changed), window.end > old.end)?;
                self.windows[index].end = window.end;
            }
            old => {
                if old.is_some() {
                    self.close_last_window()?;
                }
                self.mapping.set_accessible(self.pages(window.clone()), true)?;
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
        let tail = (range.end - end_length).max(head.end)..range.end;
        // Even a write of nothing is slow when it points at a page with no access.
        for part in [head, tail].into_iter().filter(|part| !part.is_empty()) {
            let position = self.garbage_at(part.start);
            pattern::write(self.window_bytes(last, part), position);
        }
    }

    /// The garbage at an address depends only on its distance from the origin.
    fn garbage_at(&self, address: usize) -> Phase {
        Phase::default().plus(address.wrapping_sub(self.origin).wrapping_add(2 * LARGEST_SPAN))
    }

    /// Guard bytes that have changed.
    pub fn damaged_guard(&mut self) -> Option<Range<usize>> {
        self.damaged_guard_from(0)
    }

    /// The same for the region that came last.
    pub fn damaged_guard_of_newest(&mut self) -> Option<Range<usize>> {
        self.damaged_guard_from(self.added.len().saturating_sub(1))
    }

    fn damaged_guard_from(&mut self, first_region: usize) -> Option<Range<usize>> {
        self.poison_guards(false);
        let damage = self.first_damage(first_region);
        self.poison_guards(true);
        damage
    }

    fn first_damage(&mut self, first_region: usize) -> Option<Range<usize>> {
        for index in first_region..self.regions.len().min(self.windows.len()) {
            let (window, region) = (self.windows[index].clone(), self.added[index].clone());
            for guard in [region.end..window.end, window.start..region.start] {
                let (start, position) = (guard.start, self.garbage_at(guard.start));
                if let Some(damage) = pattern::damage(self.window_bytes(index, guard), position) {
                    return Some(start + damage.start..start + damage.end);
                }
            }
        }
        None
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        self.poison_guards(false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regions_have_one_order_on_whichever_side_a_library_lies() {
        let mut arena = Arena::new(&Contract::new()).unwrap();
        let origin = arena.origin;
        for start in [origin - arena.span - 100, origin + arena.span + 100] {
            let library = start..start + 3;
            arena.regions = vec![origin..origin + 1, origin + 10..origin + 12, library.clone()];
            arena.regions.sort_by_key(|region| region.start);
            arena.elsewhere = vec![library];
            let length = |index| arena.nth_region(index).map(Range::len);
            assert_eq!([0, 1, 2, 3].map(length), [Some(3), Some(1), Some(2), None]);
        }
    }
}
