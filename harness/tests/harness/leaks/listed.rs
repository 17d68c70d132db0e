//! A first-fit heap that keeps its list of gaps outside its region, with one habit of a sound heap.
//! If it is faulty, it also loses each block of [`LOST_SIZE`] bytes that is freed.
#![allow(unsafe_op_in_unsafe_fn, reason = "the conditions are the trait's own")]

use std::alloc::Layout;
use std::collections::VecDeque;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, Recovers, RegionAllocator, Subject, Unsupported};

pub const LOST_SIZE: usize = 1001;

pub const NEXT_FIT: u8 = 0;
pub const SKIPS_SMALL_EXTENSIONS: u8 = 1;
pub const GROWS_ON_DEMAND: u8 = 2;
pub const COUNTS_FROM_FIRST_USE: u8 = 3;
pub const BUMPS_UNTIL_EMPTY: u8 = 4;
pub const NEVER_MERGES: u8 = 5;
pub const SMALL_WITH_A_QUARANTINE: u8 = 6;
pub const LARGE_QUARANTINE: u8 = 7;
pub const GIVES_EVERY_BLOCK_BACK_LATE: u8 = 8;

const STEP: usize = 4096;

pub struct Listed<const HABIT: u8, const FAULTY: bool> {
    start: NonNull<u8>,
    /// The bytes that it was given, and those of them that it has put to use.
    size: usize,
    used_up_to: usize,
    /// As offsets.
    gaps: Vec<Range<usize>>,
    quarantine: VecDeque<Range<usize>>,
    quarantined: usize,
    next: usize,
    live: usize,
    frees: usize,
    miscounted: usize,
}

pub fn listed<const HABIT: u8, const FAULTY: bool>() -> Subject {
    Subject::of::<Listed<HABIT, FAULTY>>("listed")
}

impl<const HABIT: u8, const FAULTY: bool> Listed<HABIT, FAULTY> {
    const HEADER: usize = if HABIT == NEVER_MERGES { 8 } else { 0 };
    const QUARANTINE: usize = match HABIT {
        SMALL_WITH_A_QUARANTINE => 1024,
        GIVES_EVERY_BLOCK_BACK_LATE => 8192,
        LARGE_QUARANTINE => 512 << 10,
        _ => 0,
    };

    fn give(&mut self, mut range: Range<usize>) {
        if HABIT == NEVER_MERGES {
            return self.gaps.insert(0, range);
        }
        self.gaps.retain(|gap| {
            let touches = gap.end == range.start || gap.start == range.end;
            if touches {
                range = range.start.min(gap.start)..range.end.max(gap.end);
            }
            !touches
        });
        let index = self.gaps.partition_point(|gap| gap.start < range.start);
        self.gaps.insert(index, range);
    }

    /// Takes `size` bytes at or after the offset `from`.
    fn take(&mut self, size: usize, from: usize) -> Option<usize> {
        let fits = |gap: &Range<usize>| gap.end.saturating_sub(gap.start.max(from)) >= size;
        let index = self.gaps.iter().position(fits)?;
        let gap = self.gaps[index].clone();
        let start = gap.start.max(from);
        let rest = [gap.start..start, start + size..gap.end];
        self.gaps.splice(index..=index, rest.into_iter().filter(|rest| !rest.is_empty()));
        self.next = start + size;
        Some(start)
    }

    fn put_to_use(&mut self, bytes: usize) -> Option<()> {
        let end = self.used_up_to.checked_add(bytes).filter(|&end| end <= self.size)?;
        self.give(self.used_up_to..end);
        self.used_up_to = end;
        Some(())
    }

    fn place(&mut self, size: usize) -> Option<usize> {
        match HABIT {
            NEXT_FIT => self.take(size, self.next).or_else(|| self.take(size, 0)),
            BUMPS_UNTIL_EMPTY => self.take(size, self.next),
            GROWS_ON_DEMAND => self.take(size, 0).or_else(|| {
                self.put_to_use(size.next_multiple_of(STEP))?;
                self.take(size, 0)
            }),
            _ => self.take(size, 0),
        }
    }
}

impl<const HABIT: u8, const FAULTY: bool> RegionAllocator for Listed<HABIT, FAULTY> {
    fn contract() -> Contract {
        let contract = Contract::new().with_max_align(1);
        let steady = contract.with_recovers(Recovers::Steady);
        match HABIT {
            NEXT_FIT => contract.with_max_size(1024),
            SMALL_WITH_A_QUARANTINE => steady.with_min_heap(4096).with_max_heap(4096),
            GIVES_EVERY_BLOCK_BACK_LATE => steady.with_only_caches(true),
            NEVER_MERGES | LARGE_QUARANTINE => steady,
            _ => contract,
        }
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut heap = Self {
            start,
            size,
            used_up_to: 0,
            gaps: Vec::new(),
            quarantine: VecDeque::new(),
            quarantined: 0,
            next: 0,
            live: 0,
            frees: 0,
            miscounted: 0,
        };
        if HABIT != GROWS_ON_DEMAND {
            heap.put_to_use(size);
        }
        Some(heap)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let offset = self.place(Self::HEADER + layout.size())?;
        self.live += 1;
        Some(self.start.add(offset + Self::HEADER))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let offset = block.offset_from_unsigned(self.start);
        let range = offset - Self::HEADER..offset + layout.size();
        self.live -= 1;
        self.frees += 1;
        if HABIT == BUMPS_UNTIL_EMPTY && self.live == 0 {
            self.next = 0;
        }
        if FAULTY && layout.size() == LOST_SIZE {
            match HABIT {
                COUNTS_FROM_FIRST_USE => self.miscounted += 1,
                // No loss without bound gives this one away.
                GIVES_EVERY_BLOCK_BACK_LATE if self.frees > 20 => {}
                _ => return,
            }
        }
        self.quarantined += range.len();
        self.quarantine.push_back(range);
        while self.quarantined > Self::QUARANTINE {
            let oldest = self.quarantine.pop_front().unwrap();
            self.quarantined -= oldest.len();
            self.give(oldest);
        }
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        self.size += by;
        let follows_a_gap = self.gaps.last().is_some_and(|gap| gap.end == self.used_up_to);
        if HABIT != SKIPS_SMALL_EXTENSIONS || by >= 16 || follows_a_gap {
            self.put_to_use(self.size - self.used_up_to);
        }
        Ok(true)
    }

    fn free_bytes(&self) -> Option<usize> {
        let free: usize = self.gaps.iter().map(Range::len).sum();
        let is_set_up = self.live + self.frees > 0;
        let count = if is_set_up { free.saturating_sub(self.miscounted) } else { 0 };
        (HABIT == COUNTS_FROM_FIRST_USE).then_some(count)
    }
}
