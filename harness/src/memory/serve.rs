//! `mmap`, `brk` and their kin, answered from the backing store.
//!
//! The store decides whether a call is granted and where a mapping goes, so that a quota holds, a
//! call can be made to fail, and addresses repeat. The kernel then makes the call, so its flags and
//! errors are those of Linux. The page table follows what the kernel did.

use std::io;
use std::ops::Range;

use libc::{ENOMEM, PROT_NONE, PROT_WRITE};

use super::backing::{Backing, RELEASES};
use super::page_table::Access;
use super::{Caller, Notice, Unserved};
use crate::sys::is_dying;
use crate::sys::platform::{self, page_size};
use crate::sys::platform::{
    Contents, Forward, Kernel, MapCall, MemoryCall, Moving, Placement, RemapCall, Returned,
};

/// The pages that a call names. `None` if the kernel is sure to reject them.
fn pages(start: usize, len: usize) -> Option<Range<usize>> {
    let len = len.checked_next_multiple_of(page_size())?;
    let range = start..start.checked_add(len)?;
    (len > 0 && start.is_multiple_of(page_size())).then_some(range)
}

fn remember(ranges: &mut Vec<Range<usize>>, range: Range<usize>) {
    if ranges.len() < RELEASES {
        ranges.push(range);
    }
}

impl Backing {
    /// The pages that a call names, if any of them is the subject's.
    fn own_pages(&self, address: usize, len: usize) -> Option<Range<usize>> {
        pages(address, len).filter(|range| !self.table.is_unmapped(range))
    }

    /// Decides on a call that needs `more` accessible bytes.
    fn allow(&mut self, more: usize) -> Result<(), i32> {
        let wanted = self.table.bytes.accessible.saturating_add(more);
        let is_over = |quota: usize| more > 0 && wanted > quota;
        let is_beyond_any = is_over(self.quota.max(self.window.set_up_quota()));
        if self.table.is_full() || more > self.largest_call || is_beyond_any {
            return Err(self.refuse());
        }
        let is_due = is_over(self.quota) || self.failures > 0;
        // A handler that maps pages when they are touched has no way to refuse.
        if !is_due || Self::caller() != Caller::Subject || platform::is_in_fault_handler() {
            return Ok(());
        }
        if !is_over(self.quota) {
            self.failures -= 1;
            self.refusals.injected += 1;
        }
        Err(self.refuse())
    }

    /// What `len` bytes count as under `protection`. `replaced` is what they take the place of.
    fn access_for(&self, len: usize, protection: i32, replaced: &Range<usize>) -> Access {
        let is_vast = len > self.window.set_up_quota() && Self::caller() == Caller::SetUp;
        if protection == PROT_NONE {
            Access::Reserved
        } else if is_vast || self.table.bytes_in(replaced).sparse == len {
            Access::Sparse
        } else {
            Access::Accessible
        }
    }

    /// What `len` bytes with `access` take of the quota, in place of `replaced`.
    fn cost(&self, len: usize, access: Access, replaced: &Range<usize>) -> usize {
        match access {
            Access::Accessible => len.saturating_sub(self.table.bytes_in(replaced).accessible),
            Access::Reserved | Access::Sparse => 0,
        }
    }

    /// A lack of memory in the kernel is a refusal like any other.
    fn noting_refusal(&mut self, returned: Returned) -> Returned {
        if returned == Err(ENOMEM) {
            self.refuse();
        }
        returned
    }

    /// `None` unmaps the range.
    fn record(&mut self, range: Range<usize>, access: Option<Access>) {
        if range.is_empty() {
            return;
        }
        if matches!(access, None | Some(Access::Reserved)) {
            remember(&mut self.released, range.clone());
        }
        self.table.set(range, access);
    }

    /// Whether an `mmap` is part of the subject's memory.
    fn takes(&self, call: &MapCall, is_harness: bool) -> bool {
        let is_fixed = call.placement == Placement::Replace;
        if is_fixed && self.own_pages(call.address, call.len).is_some() {
            return true;
        }
        if is_harness {
            return self.window.range.contains(&call.address);
        }
        let only_reads_a_file = call.contents == Contents::File
            && !call.is_shared
            && call.protection == libc::PROT_READ;
        // That is how the loader adds a library's zeros, and how a static array gets a guard.
        let replaces_other_memory = is_fixed && platform::is_mapped(call.address);
        call.len > 0 && !only_reads_a_file && !replaces_other_memory
    }

    /// The address to ask the kernel for.
    fn address_for(&self, call: &MapCall, len: usize) -> usize {
        let hint = pages(call.address - call.address % page_size(), len);
        let chosen = match call.placement {
            Placement::Replace | Placement::OnlyIfFree => None,
            _ if hint.is_some_and(|hint| self.window.follows(&self.table, &hint)) => None,
            Placement::Hint => self.window.room_for(&self.table, len),
            Placement::Low => self.window.low_room_for(&self.table, len),
        };
        chosen.unwrap_or(call.address)
    }

    fn mmap(&mut self, call: MapCall, kernel: Kernel<'_>) -> Returned {
        let Some(len) = call.len.checked_next_multiple_of(page_size()) else {
            return Err(self.refuse());
        };
        // Most machines have none set aside, and a run must be the same on all.
        if call.contents == Contents::HugePages {
            return Err(ENOMEM);
        }
        let replaced = match call.placement {
            Placement::Replace | Placement::OnlyIfFree => self.own_pages(call.address, len),
            Placement::Hint | Placement::Low => None,
        };
        let replaced = replaced.unwrap_or_default();
        let access = self.access_for(len, call.protection, &replaced);
        let more = self.cost(len, access, &replaced);
        // Replacing pages that it has already is how an allocator gives their memory back.
        if more > 0 || replaced.is_empty() || self.table.is_full() {
            self.allow(more)?;
        }
        let returned = kernel(Forward::At(self.address_for(&call, len)));
        let start = self.noting_refusal(returned)?;
        self.has_shared |= call.is_shared && call.protection & PROT_WRITE != 0;
        self.record(start..start + len, Some(access));
        Ok(start)
    }

    fn munmap(&mut self, range: Range<usize>, kernel: Kernel<'_>) -> Returned {
        // Cutting a mapping in two makes one more.
        let around = range.start.saturating_sub(1)..range.end.saturating_add(1);
        if self.table.has_no_room() && self.table.bytes_in(&around).total() == around.len() {
            return Err(self.refuse());
        }
        kernel(Forward::Unchanged)?;
        self.record(range, None);
        Ok(0)
    }

    fn mprotect(&mut self, range: Range<usize>, protection: i32, kernel: Kernel<'_>) -> Returned {
        // Linux changes the pages before the first that is not mapped, and then fails.
        let changed = self.table.mapped_start_of(&range);
        let access = self.access_for(changed.len(), protection, &changed);
        let more = self.cost(changed.len(), access, &changed);
        if more > 0 || self.table.is_full() {
            self.allow(more)?;
        }
        let mut returned = kernel(Forward::Unchanged);
        if changed == range {
            returned = self.noting_refusal(returned);
        }
        if returned.is_ok() || returned == Err(ENOMEM) && changed != range {
            self.record(changed, Some(access));
        }
        returned
    }

    /// How an `mremap` of `old` to `len` bytes goes to the kernel.
    fn forward_for(&self, call: &RemapCall, old: &Range<usize>, len: usize) -> Forward {
        let end_of_gap = old.start.saturating_add(len).saturating_add(self.window.gap());
        let fits = len <= old.len() || self.table.is_unmapped(&(old.end..end_of_gap));
        let must_move = old.is_empty() || !fits;
        // The new place must not be a hole among the old pages.
        let is_whole = self.table.mapped_start_of(old) == *old;
        if call.moving != Moving::Allowed || !must_move || !is_whole {
            return Forward::Unchanged;
        }
        self.window.room_for(&self.table, len).map_or(Forward::Unchanged, Forward::At)
    }

    /// `access` is that of the pages that it names.
    fn mremap(&mut self, call: RemapCall, access: Access, kernel: Kernel<'_>) -> Returned {
        let Some(len) = call.new_len.checked_next_multiple_of(page_size()) else {
            return Err(self.refuse());
        };
        let old = pages(call.address, call.len).unwrap_or(call.address..call.address);
        let replaced = match call.moving {
            Moving::To(target) => pages(target, len).unwrap_or_default(),
            Moving::Forbidden | Moving::Allowed => 0..0,
        };
        let gained = if call.keeps_old { len } else { len.saturating_sub(old.len()) };
        if gained > 0 || self.table.is_full() && !replaced.is_empty() {
            self.allow(self.cost(gained, access, &replaced))?;
        }
        let mut returned = kernel(self.forward_for(&call, &old, len));
        // That it cannot grow in place is no lack of memory.
        if call.moving != Moving::Forbidden {
            returned = self.noting_refusal(returned);
        }
        if returned.is_err() {
            // Linux may have cleared the new place before it failed.
            self.forget_unmapped(replaced);
        }
        let start = returned?;
        if start != old.start && len == old.len() {
            self.record_move(old, start, call.keeps_old);
            return Ok(start);
        }
        if start == old.start {
            self.record(start + len..old.end, None);
            self.record(old.end..start + len, Some(access));
        } else {
            self.record(old, None);
            self.record(start..start + len, Some(access));
        }
        Ok(start)
    }

    /// Linux can move several mappings at once, and passes over the holes between them.
    fn record_move(&mut self, mut old: Range<usize>, target: usize, keeps_old: bool) {
        let source = old.start;
        while let Some((piece, access)) = self.table.first_in(&old) {
            old.start = piece.end;
            let start = target + (piece.start - source);
            self.record(start..start + piece.len(), Some(access));
            if !keeps_old {
                self.record(piece, None);
            }
        }
    }

    /// Drops the pieces of `range` that the kernel no longer has.
    fn forget_unmapped(&mut self, mut range: Range<usize>) {
        while let Some((piece, _)) = self.table.first_in(&range) {
            range.start = piece.end;
            if !platform::is_mapped(piece.start) {
                self.record(piece, None);
            }
        }
    }

    fn free_lazily(&mut self, range: Range<usize>, kernel: Kernel<'_>) -> Returned {
        kernel(Forward::Unchanged)?;
        remember(&mut self.freed_lazily, range);
        Ok(0)
    }

    /// Gives the break, which stays where it was if the call fails.
    fn brk(&mut self, wanted: usize) -> usize {
        if self.window.for_break().contains(&wanted) {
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
        }
        if new_end > old_end {
            self.noting_refusal(platform::map_past_interception(old_end..new_end))?;
            self.record(old_end..new_end, Some(Access::Accessible));
        } else if new_end < old_end {
            // SAFETY: the pages lie below the break, and the subject is giving them back.
            unsafe { platform::unmap_past_interception(new_end..old_end) }?;
            self.record(new_end..old_end, None);
        }
        Ok(())
    }

    fn leave_unserved(&self, call: Unserved) -> Option<Returned> {
        (self.on_notice)(Notice::Unserved(call));
        None
    }
}

/// `None` leaves the call to the kernel.
fn handle(call: MemoryCall, kernel: Kernel<'_>) -> Option<Returned> {
    let is_harness = Backing::caller() == Caller::Harness || is_dying();
    let mut backing = Backing::lock()?;
    let returned = match call {
        // The harness's malloc then turns to mmap.
        MemoryCall::Break { .. } if is_harness => return Some(Ok(backing.program_break)),
        MemoryCall::Break { address } => Ok(backing.brk(address)),
        MemoryCall::Map(call) if backing.takes(&call, is_harness) => backing.mmap(call, kernel),
        MemoryCall::Map(_) => return None,
        MemoryCall::Remap(call) => {
            let access = backing.table.access_at(call.address)?;
            backing.mremap(call, access, kernel)
        }
        MemoryCall::Unmap { address, len } => {
            let range = backing.own_pages(address, len)?;
            backing.munmap(range, kernel)
        }
        MemoryCall::Protect { address, len, protection } => {
            let range = backing.own_pages(address, len)?;
            backing.mprotect(range, protection, kernel)
        }
        MemoryCall::FreeLazily { address, len } => {
            let range = backing.own_pages(address, len)?;
            backing.free_lazily(range, kernel)
        }
        MemoryCall::AttachSegment => return backing.leave_unserved(Unserved::SharedSegment),
        MemoryCall::RunProgram => return backing.leave_unserved(Unserved::Program),
    };
    Backing::count_call();
    Some(returned)
}

/// Sends the memory calls of this process to its backing store, which is installed.
pub(super) fn serve_calls() -> io::Result<()> {
    platform::intercept(handle)?;
    let start = Backing::lock().map_or(0, |backing| backing.program_break);
    // SAFETY: `brk` is being intercepted.
    unsafe { platform::set_break(start) };
    Ok(())
}
