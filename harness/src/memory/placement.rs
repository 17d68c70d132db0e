//! Which addresses the backing store chooses for a subject's mappings.
//!
//! ```text
//! | brk ->      <- touching | with gaps ->                    <- touching, once those are used up |
//! ```
//!
//! The window is not reserved. It lies where the kernel would not put anything of its own accord.

use std::io;
use std::ops::Range;

use super::Arena;
use super::page_table::PageTable;
use crate::sys::Mapping;
use crate::sys::platform::{page_size, program_break};

/// Hardened allocators reserve over 10 TiB. Like an arena's origin, the start is an odd multiple of
/// a large power of two. The first lies above a program's own break wherever Linux usually puts
/// that, and the second wherever it may.
const VAST_STARTS: [u64; 2] = [0x5820_0000_0000, 0x6620_0000_0000];
const VAST_LENS: [u64; 3] = [24 << 40, 16 << 40, 8 << 40];
const LARGEST_BREAK: u64 = 8 << 30;
/// Where Linux puts a mapping with `MAP_32BIT`.
const LOW: Range<usize> = 1 << 30..1 << 31;

/// Who chooses the address of a mapping that is not fixed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Addresses {
    /// The store. It follows a hint only near other mappings, as a far one is often random.
    Repeatable,
    /// The store, if there is no hint.
    AsHinted,
    Kernel,
}

pub(super) struct Window {
    pub range: Range<usize>,
    pub addresses: Addresses,
    /// Whether each mapping goes just below the last, as on Linux. Otherwise it goes above, after
    /// an unmapped page that catches overruns.
    pub is_touching: bool,
}

/// `None` with 32 bits, under a limit on addresses, or if a sanitizer has taken them.
fn vast_range() -> Option<Range<usize>> {
    // glibc's malloc aborts if the break moves to below what it has.
    let start = VAST_STARTS.into_iter().find(|&start| start > program_break() as u64)?;
    let start = usize::try_from(start).ok()?;
    let is_free = |len: usize| {
        Mapping::reserve(start, len).is_ok_and(|trial| trial.start().addr().get() == start)
    };
    let mut lens = VAST_LENS.into_iter().filter_map(|len| usize::try_from(len).ok());
    lens.find(|&len| is_free(len)).map(|len| start..start + len)
}

impl Window {
    /// It may take the addresses of `arena`, which can then lay out no region.
    pub fn find(arena: &mut Arena, addresses: Addresses) -> io::Result<Self> {
        let range = match vast_range() {
            Some(range) => range,
            None => arena.vacate()?,
        };
        Ok(Self { range, addresses, is_touching: false })
    }

    /// The most accessible bytes while a subject sets itself up.
    pub fn set_up_quota(&self) -> usize {
        (self.range.len() as u64 / 4).min(LARGEST_BREAK) as usize
    }

    fn for_mappings(&self) -> Range<usize> {
        self.range.start + self.set_up_quota()..self.range.end
    }

    pub fn for_break(&self) -> Range<usize> {
        self.range.start..self.for_mappings().start - page_size()
    }

    /// The unmapped bytes that are to follow a mapping.
    pub fn gap(&self) -> usize {
        if self.is_touching { 0 } else { page_size() }
    }

    /// Where a mapping of `len` bytes is to go. `None` leaves that to the kernel.
    pub fn room_for(&self, table: &PageTable, len: usize) -> Option<usize> {
        let area = self.for_mappings();
        if self.addresses == Addresses::Kernel {
            None
        } else if self.is_touching {
            let below = self.range.start.midpoint(area.start)..area.start;
            table.highest_room(below, len).or_else(|| table.highest_room(area, len))
        } else {
            table.lowest_room(area, len, self.gap())
        }
    }

    /// The same for one with `MAP_32BIT`.
    pub fn low_room_for(&self, table: &PageTable, len: usize) -> Option<usize> {
        if self.addresses == Addresses::Kernel {
            return None;
        }
        table.lowest_room(LOW, len, self.gap())
    }

    /// Whether a mapping is to get the pages that it has hinted at.
    pub fn follows(&self, table: &PageTable, hint: &Range<usize>) -> bool {
        if hint.start == 0 || !table.is_unmapped(hint) {
            return false;
        }
        let reach = self.set_up_quota().saturating_mul(4);
        let around = hint.start.saturating_sub(reach)..hint.end.saturating_add(reach);
        let is_inside = self.range.start <= hint.start && hint.end <= self.range.end;
        self.addresses != Addresses::Repeatable || is_inside && !table.is_unmapped(&around)
    }
}
