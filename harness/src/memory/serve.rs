//! `mmap`, `brk` and their kin, answered from the backing store.
//!
//! Addresses then repeat from run to run, a quota holds, and a call can be made to fail. The lowest
//! quarter of the window is for `brk`. Mappings lie above it, with an unmapped page between them.

use std::io;
use std::ops::Range;

use libc::{EEXIST, EINVAL, ENOMEM, PROT_NONE};

use super::Caller;
use super::backing::{Backing, RELEASES};
use super::page_table::Access;
use crate::sys::is_dying;
use crate::sys::platform::{self, MemoryCall, Moving, Placement, Returned, page_size};

const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

fn access(protection: i32) -> Access {
    if protection == PROT_NONE { Access::Reserved } else { Access::Accessible }
}

/// `None` if they would pass the end of the address space.
fn pages(start: usize, len: usize) -> Option<Range<usize>> {
    let len = len.checked_next_multiple_of(page_size())?;
    Some(start..start.checked_add(len)?)
}

impl Backing {
    fn holds(&self, range: &Range<usize>) -> bool {
        self.window.start <= range.start && range.end <= self.window.end
    }

    /// The pages that a call names, if they are whole pages of the window.
    fn own_pages(&self, address: usize, len: usize) -> Option<Range<usize>> {
        let range = pages(address, len)?;
        (self.holds(&range) && address.is_multiple_of(page_size())).then_some(range)
    }

    /// Gives the `errno`.
    fn refuse(&mut self) -> i32 {
        self.refused += 1;
        (self.on_refusal)();
        ENOMEM
    }

    /// Decides on a call that needs `more` accessible bytes.
    fn allow(&mut self, more: usize) -> Result<(), i32> {
        let is_subject = Self::caller() == Caller::Subject;
        let quota = if is_subject { self.quota } else { self.quota.max(self.window.len() / 4) };
        let is_over_quota = more > 0 && self.table.bytes.accessible.saturating_add(more) > quota;
        if self.table.is_full() || more > self.largest_call || is_over_quota {
            return Err(self.refuse());
        }
        if is_subject && self.failures > 0 {
            self.failures -= 1;
            self.injected += 1;
            return Err(self.refuse());
        }
        Ok(())
    }

    fn not_accessible(&self, range: &Range<usize>) -> usize {
        range.len() - self.table.bytes_in(range).accessible
    }

    fn record(&mut self, range: Range<usize>, access: Option<Access>) {
        if access != Some(Access::Accessible) && self.released.len() < RELEASES {
            self.released.push(range.clone());
        }
        self.table.set(range, access);
    }

    /// Gives `range` new pages of zeros.
    fn map(&mut self, range: Range<usize>, protection: i32) -> Result<(), i32> {
        if !range.is_empty() {
            // SAFETY: the range is in the window, which holds only what the subject has asked for.
            unsafe { platform::map_past_interception(range.clone(), protection) }?;
            self.record(range, Some(access(protection)));
        }
        Ok(())
    }

    /// To the kernel the pages stay mapped, so that it puts nothing else in the window.
    fn unmap(&mut self, range: Range<usize>) -> Result<(), i32> {
        if !range.is_empty() {
            // SAFETY: the range is in the window, which holds only what the subject has asked for.
            unsafe { platform::map_past_interception(range.clone(), PROT_NONE) }?;
            self.record(range, None);
        }
        Ok(())
    }

    fn area_for_mappings(&self) -> Range<usize> {
        self.window.start + self.window.len() / 4..self.window.end
    }

    /// Where a mapping of `len` bytes would be put.
    fn room_for(&self, len: usize) -> Option<Range<usize>> {
        let len = len.checked_next_multiple_of(page_size())?;
        let start = self.table.find_room(self.area_for_mappings(), len, page_size())?;
        Some(start..start + len)
    }

    /// Where a mapping of one page would be put.
    pub fn next_mapping(&self) -> Option<usize> {
        self.room_for(page_size()).map(|room| room.start)
    }

    fn find_room(&mut self, len: usize) -> Result<Range<usize>, i32> {
        self.room_for(len).ok_or_else(|| self.refuse())
    }

    fn mmap(
        &mut self,
        address: usize,
        len: usize,
        protection: i32,
        placement: Placement,
    ) -> Returned {
        let range = match self.own_pages(address, len) {
            Some(wanted) if placement == Placement::Replace || self.table.is_unmapped(&wanted) => {
                wanted
            }
            _ if placement == Placement::Hint => self.find_room(len)?,
            _ => return Err(EEXIST),
        };
        // Replacing pages that it has already is how an allocator gives their memory back.
        let more = if protection == PROT_NONE { 0 } else { self.not_accessible(&range) };
        if more > 0 || self.table.is_unmapped(&range) || self.table.is_full() {
            self.allow(more)?;
        }
        self.map(range.clone(), protection)?;
        Ok(range.start)
    }

    fn mprotect(&mut self, range: Range<usize>, protection: i32) -> Returned {
        if self.table.bytes_in(&range).total() < range.len() {
            return Err(ENOMEM);
        }
        let more = self.not_accessible(&range);
        if (protection != PROT_NONE && more > 0) || self.table.is_full() {
            self.allow(more)?;
        }
        // SAFETY: the range is in the window, which holds only what the subject has asked for.
        unsafe { platform::protect_past_interception(range.clone(), protection) }?;
        self.record(range, Some(access(protection)));
        Ok(0)
    }

    fn mremap(&mut self, old: Range<usize>, len: usize, moving: Moving) -> Returned {
        let Some(new) = pages(old.start, len) else { return Err(self.refuse()) };
        if len == 0 || moving == Moving::OtherFlags || self.not_accessible(&old) > 0 {
            return Err(EINVAL);
        }
        if new.end <= old.end {
            self.unmap(new.end..old.end)?;
            return Ok(old.start);
        }
        self.allow(new.end - old.end)?;
        if self.holds(&new) && self.table.is_unmapped(&(old.end..new.end + page_size())) {
            self.map(old.end..new.end, READ_WRITE)?;
            return Ok(old.start);
        }
        if moving == Moving::Forbidden {
            return Err(ENOMEM);
        }
        let moved = self.find_room(len)?;
        self.map(moved.clone(), READ_WRITE)?;
        let pointer = std::ptr::with_exposed_provenance_mut::<u8>;
        // SAFETY: both ranges are accessible, and the new one was free until now.
        unsafe { pointer(moved.start).copy_from_nonoverlapping(pointer(old.start), old.len()) };
        self.unmap(old)?;
        Ok(moved.start)
    }

    /// Gives the break, which stays where it was if the call fails.
    fn brk(&mut self, wanted: usize) -> usize {
        let area = self.window.start..self.area_for_mappings().start - page_size();
        if area.contains(&wanted) {
            if self.map_up_to_break(wanted).is_ok() {
                self.program_break = wanted;
            }
        } else if wanted > self.program_break {
            self.refuse();
        }
        self.program_break
    }

    fn map_up_to_break(&mut self, wanted: usize) -> Result<(), i32> {
        let old_end = self.program_break.next_multiple_of(page_size());
        let new_end = wanted.next_multiple_of(page_size());
        if wanted > self.program_break {
            self.allow(new_end - old_end)?;
            self.map(old_end..new_end, READ_WRITE)
        } else {
            self.unmap(new_end..old_end)
        }
    }
}

/// `None` leaves the call to the kernel.
fn handle(call: MemoryCall) -> Option<Returned> {
    let caller = Backing::caller();
    let is_harness = caller == Caller::Harness || is_dying();
    let mut backing = Backing::lock()?;
    let returned = match call {
        // The harness's malloc then turns to mmap.
        MemoryCall::Brk { .. } if is_harness => return Some(Ok(backing.program_break)),
        MemoryCall::Brk { address } => Ok(backing.brk(address)),
        MemoryCall::Mmap { address, len, protection, placement, is_huge } => {
            // That is how the loader adds a library's zeros.
            let is_loader = placement == Placement::Replace && caller != Caller::Subject;
            if (is_harness || is_loader) && backing.own_pages(address, len).is_none() {
                return None;
            }
            if len == 0 || is_huge {
                Err(EINVAL)
            } else {
                backing.mmap(address, len, protection, placement)
            }
        }
        MemoryCall::Munmap { len: 0, .. } => return None,
        MemoryCall::Munmap { address, len } => {
            let range = backing.own_pages(address, len)?;
            backing.unmap(range).map(|()| 0)
        }
        MemoryCall::Mprotect { address, len, protection } => {
            let range = backing.own_pages(address, len)?;
            backing.mprotect(range, protection)
        }
        MemoryCall::Mremap { address, len, new_len, moving } => {
            let old = backing.own_pages(address, len)?;
            backing.mremap(old, new_len, moving)
        }
    };
    Backing::count_call();
    Some(returned)
}

/// Sends the memory calls of this process to its backing store, which is installed.
pub(crate) fn serve_calls() -> io::Result<()> {
    platform::intercept(handle)?;
    let start = Backing::lock().map_or(0, |backing| backing.program_break);
    // SAFETY: `brk` is being intercepted.
    unsafe { platform::set_break(start) };
    Ok(())
}
