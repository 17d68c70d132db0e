//! The core of the hole list, best fit and the slab heap: regions, and the holes in them.

mod block_list;
mod free_block;
mod regions;

use core::ops::Range;
use core::ptr::NonNull;

pub use self::block_list::BlockList;
use self::block_list::Link;
pub use self::free_block::{FreeBlock, FreeHeader};
use self::regions::{Regions, Usable};
use crate::InitError;
use crate::raw::padding;

/// Hands out ranges of whole granules, and takes back any whole granules that it handed out.
///
/// Every hole starts and ends at a multiple of `GRANULE`, and a granule holds a hole's header. So
/// whatever a cut leaves on either side is a hole again, and no padding can be lost.
#[derive(Debug)]
pub(crate) struct Pool<const GRANULE: usize> {
    holes: BlockList,
    regions: Regions<GRANULE>,
    /// The bytes in holes or handed out.
    size: usize,
    /// The bytes in holes.
    free: usize,
}

impl<const GRANULE: usize> Pool<GRANULE> {
    /// The bytes that each region after the first spends on bookkeeping.
    pub(crate) const REGION_RECORD: usize = Regions::<GRANULE>::RECORD;

    pub(crate) const fn new() -> Self {
        const { assert!(GRANULE.is_power_of_two() && GRANULE >= size_of::<FreeHeader>()) };
        Self { holes: BlockList::new(), regions: Regions::new(), size: 0, free: 0 }
    }

    /// The whole granules, at least one, that hold `size` bytes. `size` is at most `isize::MAX`.
    #[inline]
    pub(crate) fn round(size: usize) -> usize {
        (size.max(1) + (GRANULE - 1)) & !(GRANULE - 1)
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn free(&self) -> usize {
        self.free
    }

    /// Adds a region.
    ///
    /// # Safety
    ///
    /// If it is accepted, the region is valid for reads and writes and is the pool's from now on.
    pub(crate) unsafe fn add_region(
        &mut self,
        start: NonNull<u8>,
        size: usize,
    ) -> Result<(), InitError> {
        // SAFETY: the caller's promise. What a region makes usable has no other owner.
        unsafe { self.regions.add(start, size).map(|new| self.adopt(new)) }
    }

    /// Grows the region added last.
    ///
    /// # Safety
    ///
    /// As for `add_region`, for the new bytes and through the pointer that the region came with.
    pub(crate) unsafe fn extend(&mut self, by: usize) -> Result<(), InitError> {
        // SAFETY: the caller's promise. What a region makes usable has no other owner.
        unsafe { self.regions.extend(by).map(|new| self.adopt(new)) }
    }

    /// Turns new granules into a hole.
    ///
    /// # Safety
    ///
    /// They lie in a region of the pool, and have no other owner.
    unsafe fn adopt(&mut self, Usable { start, size }: Usable) {
        if size > 0 {
            self.size += size;
            // SAFETY: the caller's promise.
            unsafe { self.give_back(start, size) };
        }
    }

    /// Takes `size` bytes, rounded, at the lowest address that has room and the alignment.
    #[inline]
    pub(crate) fn take_first(&mut self, size: usize, align: usize) -> Option<NonNull<u8>> {
        let size = Self::round(size);
        let block = if align <= GRANULE {
            // SAFETY: the hole has room for these whole granules.
            unsafe { cut(self.holes.seek(|hole| hole.size() >= size), 0, size) }
        } else {
            let front = |hole: &FreeBlock| padding(hole.addresses().start, align);
            let link = self.holes.seek(|hole| has_room(hole, front(hole), size));
            let front = front(link.as_ref()?);
            // SAFETY: the hole has room, and both it and `align` are multiples of the granule.
            unsafe { cut(link, front, size) }
        }?;
        self.free -= size;
        Some(block)
    }

    /// Where in the smallest hole that has room `size` bytes go, so that the byte at offset `lead`
    /// is aligned. Of equal holes, the lowest wins.
    pub(crate) fn find_best(&self, lead: usize, size: usize, align: usize) -> Option<usize> {
        let mut best: Option<(usize, usize)> = None;
        for hole in self.holes.iter() {
            let start = hole.addresses().start;
            let front = padding(start + lead, align);
            if has_room(hole, front, size) && best.is_none_or(|(_, least)| hole.size() < least) {
                best = Some((start + front, hole.size()));
                if hole.size() == size {
                    break;
                }
            }
        }
        best.map(|(address, _)| address)
    }

    /// Takes the `size` bytes at `address`, if all of them are free.
    ///
    /// # Safety
    ///
    /// Both are multiples of the granule, and `size` is not zero.
    pub(crate) unsafe fn take_at(&mut self, address: usize, size: usize) -> Option<NonNull<u8>> {
        let link = self.holes.seek(|hole| hole.addresses().end > address);
        let hole = link.as_ref()?;
        let front = address.checked_sub(hole.addresses().start)?;
        if !has_room(hole, front, size) {
            return None;
        }
        self.free -= size;
        // SAFETY: the hole has room, and the caller promises whole granules.
        unsafe { cut(link, front, size) }
    }

    /// Turns a range into a hole.
    ///
    /// # Safety
    ///
    /// The range is one or more whole granules of one region, which the caller owns and gives up.
    #[inline]
    pub(crate) unsafe fn give_back(&mut self, start: NonNull<u8>, size: usize) {
        self.free += size;
        // SAFETY: a granule holds a header, and holes touch only within a region.
        let hole = unsafe { FreeBlock::from_raw(start, None, size) };
        self.holes.insert(hole);
    }

    /// Turns many ranges, in any order, into holes. O(ranges × log(ranges) + holes).
    ///
    /// # Safety
    ///
    /// As for `give_back`, for each of them.
    pub(crate) unsafe fn give_back_all(&mut self, ranges: impl Iterator<Item = NonNull<[u8]>>) {
        // A bottom-up merge sort: `sorted[n]` is empty, or was made from `1 << n` ranges.
        let mut sorted = [const { BlockList::new() }; usize::BITS as usize];
        for (count, range) in ranges.enumerate() {
            self.free += range.len();
            let (smaller, rest) = sorted.split_at_mut(count.trailing_ones() as usize);
            // SAFETY: as in `give_back`.
            rest[0].insert(unsafe { FreeBlock::from_raw(range.cast(), None, range.len()) });
            smaller.iter_mut().for_each(|list| rest[0].absorb(list));
        }
        let mut all = BlockList::new();
        sorted.iter_mut().for_each(|list| all.absorb(list));
        self.holes.absorb(&mut all);
    }

    /// Moves the end of a range that was handed out, and says whether there was room.
    ///
    /// # Safety
    ///
    /// - The caller owns the `old` bytes at `start`, as for `give_back`.
    /// - `new` is a multiple of the granule, and not zero.
    pub(crate) unsafe fn resize(&mut self, start: NonNull<u8>, old: usize, new: usize) -> bool {
        if new < old {
            // SAFETY: the tail is whole granules of the caller's range.
            unsafe { self.give_back(start.add(new), old - new) };
        }
        // SAFETY: the range's end and the growth are multiples of the granule.
        new <= old || unsafe { self.take_at(start.addr().get() + old, new - old) }.is_some()
    }

    /// Whether the region has a granule left after its record.
    pub(crate) fn promises_region(region: Range<usize>, earlier: usize) -> bool {
        let record = if earlier == 0 { 0 } else { Self::REGION_RECORD };
        region.start.next_multiple_of(GRANULE) + record + GRANULE <= region.end
    }

    pub(crate) fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) {
        self.holes.iter().map(FreeBlock::addresses).for_each(visit);
    }

    pub(crate) fn walk_overhead(&self, visit: &mut dyn FnMut(Range<usize>)) {
        self.regions.walk_overhead(visit);
    }

    pub(crate) fn self_check(&self) -> Result<(), &'static str> {
        let (mut previous_end, mut free) = (0, 0);
        for Range { start, end } in self.holes.iter().map(FreeBlock::addresses) {
            if end <= start || !(start | end).is_multiple_of(GRANULE) {
                return Err("a hole is not made of whole granules");
            }
            if start <= previous_end {
                return Err("two holes touch, overlap or are out of order");
            }
            previous_end = end;
            free += end - start;
        }
        if free != self.free || free > self.size {
            return Err("the holes do not add up to the free bytes");
        }
        Ok(())
    }
}

#[inline]
fn has_room(hole: &FreeBlock, front: usize, size: usize) -> bool {
    hole.size() >= size && hole.size() - size >= front
}

/// Cuts `size` bytes out of the hole in `link`, if there is one, `front` bytes after its start.
///
/// # Safety
///
/// The hole has room, and it, `front` and `size` are whole granules.
#[inline]
unsafe fn cut(link: &mut Link, front: usize, size: usize) -> Option<NonNull<u8>> {
    let hole = link.take()?;
    let back = hole.size() - front - size;
    let (Range { start, .. }, mut rest) = hole.decompose();
    // SAFETY: the three parts lie in the hole, and each that is not empty holds a header.
    unsafe {
        let block = start.add(front);
        if back > 0 {
            rest = Some(FreeBlock::from_raw(block.add(size), rest, back));
        }
        if front > 0 {
            rest = Some(FreeBlock::from_raw(start, rest, front));
        }
        *link = rest;
        Some(block)
    }
}
