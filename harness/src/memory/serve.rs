//! `mmap`, `brk` and their kin, answered from the backing store.
//!
//! Addresses then repeat from run to run, a quota holds, and a call can be made to fail. The lowest
//! quarter of the window is for `brk`. Mappings lie above it, with an unmapped page between them.

use std::io;
use std::ops::Range;

use libc::{EINVAL, ENOMEM, MAP_ANONYMOUS, MAP_FIXED, MAP_NORESERVE, MAP_PRIVATE, PROT_NONE};

use super::backing::{Backing, Caller, RELEASES};
use super::page_table::Access;
use crate::sys::intercept::{Name, Returned, Syscall, intercept};
use crate::sys::is_dying;

const PAGE: usize = 4096;
const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

fn access(protection: i32) -> Access {
    if protection == PROT_NONE { Access::Reserved } else { Access::Accessible }
}

fn pages(start: usize, len: usize) -> Option<Range<usize>> {
    Some(start..start.checked_add(len.checked_next_multiple_of(PAGE)?)?)
}

impl Backing {
    fn holds(&self, range: &Range<usize>) -> bool {
        self.window.start <= range.start && range.end <= self.window.end
    }

    fn refuse(&mut self) -> i32 {
        self.refused += 1;
        (self.on_refusal)();
        ENOMEM
    }

    /// Decides on a call that needs `more` accessible bytes.
    fn allow(&mut self, more: usize) -> Result<(), i32> {
        let is_subject = Self::caller() == Caller::Subject;
        let quota = if is_subject { self.quota } else { self.quota.max(self.window.len() / 4) };
        if self.table.is_full()
            || more > self.largest_call
            || more > 0 && self.mapped()[0].saturating_add(more) > quota
        {
            return Err(self.refuse());
        } else if is_subject && self.failures > 0 {
            (self.failures, self.injected) = (self.failures - 1, self.injected + 1);
            return Err(self.refuse());
        }
        Ok(())
    }

    fn not_accessible(&self, range: &Range<usize>) -> usize {
        range.len() - self.table.bytes_in(range)[Access::Accessible as usize]
    }

    fn record(&mut self, range: Range<usize>, access: Option<Access>) {
        if access != Some(Access::Accessible) && self.released.len() < RELEASES {
            self.released.push(range.clone());
        }
        self.table.set(range, access);
    }

    /// Gives `range` new pages of zeros, or with `None` unmaps it.
    fn replace(&mut self, range: Range<usize>, protection: Option<i32>) -> Returned {
        let flags = (MAP_ANONYMOUS | MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE) as usize;
        let arguments =
            [range.start, range.len(), protection.unwrap_or(PROT_NONE) as usize, flags, usize::MAX];
        if !range.is_empty() {
            // SAFETY: the range is in the window, which holds only what the subject has asked for.
            unsafe { Syscall { name: Name::Mmap, arguments }.make() }?;
            self.record(range.clone(), protection.map(access));
        }
        Ok(range.start)
    }

    fn area_for_mappings(&self) -> Range<usize> {
        self.window.start + self.window.len() / 4..self.window.end
    }

    /// Where a mapping of one page would be put.
    pub fn next_mapping(&self) -> Option<usize> {
        self.table.find_room(self.area_for_mappings(), PAGE, PAGE)
    }

    fn find_room(&mut self, len: usize) -> Result<Range<usize>, i32> {
        let area = self.area_for_mappings();
        let room = |len: usize| {
            Some(self.table.find_room(area, len, PAGE)?).map(|start| start..start + len)
        };
        len.checked_next_multiple_of(PAGE).and_then(room).ok_or_else(|| self.refuse())
    }

    fn mmap(
        &mut self,
        wanted: Option<Range<usize>>,
        len: usize,
        protection: i32,
        flags: i32,
    ) -> Returned {
        let is_fixed = flags & (MAP_FIXED | libc::MAP_FIXED_NOREPLACE) != 0;
        let range = match wanted
            .filter(|wanted| self.holds(wanted) && wanted.start.is_multiple_of(PAGE))
        {
            _ if len == 0 || flags & libc::MAP_HUGETLB != 0 => return Err(EINVAL),
            Some(wanted) if flags & MAP_FIXED != 0 || self.table.bytes_in(&wanted) == [0; 2] => {
                wanted
            }
            _ if is_fixed => return Err(libc::EEXIST),
            _ => self.find_room(len)?,
        };
        // Replacing pages that it has already is how an allocator gives their memory back.
        if protection != PROT_NONE && self.not_accessible(&range) > 0 {
            self.allow(self.not_accessible(&range))?;
        } else if self.table.bytes_in(&range) == [0; 2] || self.table.is_full() {
            self.allow(0)?;
        }
        self.replace(range, Some(protection))
    }

    fn mprotect(&mut self, call: Syscall, range: Range<usize>, protection: i32) -> Returned {
        if self.table.bytes_in(&range).iter().sum::<usize>() < range.len() {
            return Err(ENOMEM);
        } else if protection != PROT_NONE && self.not_accessible(&range) > 0 || self.table.is_full()
        {
            self.allow(self.not_accessible(&range))?;
        }
        // SAFETY: the range is in the window, which holds only what the subject has asked for.
        unsafe { call.make() }.inspect(|_| self.record(range, Some(access(protection))))
    }

    fn mremap(&mut self, old: Range<usize>, len: usize, flags: i32) -> Returned {
        let Some(new) = pages(old.start, len) else { return Err(self.refuse()) };
        if len == 0 || flags & !libc::MREMAP_MAYMOVE != 0 || self.not_accessible(&old) > 0 {
            return Err(EINVAL);
        } else if new.end <= old.end {
            return self.replace(new.end..old.end, None).map(|_| old.start);
        }
        self.allow(new.end - old.end)?;
        if self.holds(&new) && self.table.bytes_in(&(old.end..new.end + PAGE)) == [0; 2] {
            return self.replace(old.end..new.end, Some(READ_WRITE)).map(|_| old.start);
        } else if flags == 0 {
            return Err(ENOMEM);
        }
        let moved = self.find_room(len)?;
        self.replace(moved.clone(), Some(READ_WRITE))?;
        let pointer = std::ptr::with_exposed_provenance_mut::<u8>;
        // SAFETY: both ranges are accessible, and the new one was free until now.
        unsafe { pointer(moved.start).copy_from_nonoverlapping(pointer(old.start), old.len()) };
        self.replace(old, None).map(|_| moved.start)
    }

    /// Gives the break, which stays where it was if the call fails.
    fn brk(&mut self, wanted: usize) -> usize {
        let area = self.window.start..self.window.start + self.window.len() / 4 - PAGE;
        if wanted > self.program_break && !area.contains(&wanted) {
            self.refuse();
        } else if area.contains(&wanted) {
            let [old, new] = [self.program_break, wanted].map(|end| end.next_multiple_of(PAGE));
            let moved = match wanted > self.program_break {
                true => {
                    self.allow(new - old).and_then(|()| self.replace(old..new, Some(READ_WRITE)))
                }
                false => self.replace(new..old, None),
            };
            self.program_break = moved.map_or(self.program_break, |_| wanted);
        }
        self.program_break
    }
}

fn handle(call: Syscall) -> Option<Returned> {
    let [address, len, third, fourth, _] = call.arguments;
    let is_harness = Backing::caller() == Caller::Harness || is_dying();
    let mut backing = Backing::lock()?;
    let range = pages(address, len);
    let own = range.clone().filter(|range| backing.holds(range) && address.is_multiple_of(PAGE));
    let returned = match call.name {
        // The harness's malloc then turns to mmap.
        Name::Brk if is_harness => return Some(Ok(backing.program_break)),
        Name::Brk => Ok(backing.brk(address)),
        // That is how the loader adds a library's zeros.
        Name::Mmap
            if own.is_none()
                && fourth as i32 & MAP_FIXED != 0
                && Backing::caller() != Caller::Subject =>
        {
            return None;
        }
        Name::Mmap if own.is_none() && is_harness => return None,
        Name::Mmap => backing.mmap(range, len, third as i32, fourth as i32),
        Name::Munmap if len == 0 => return None,
        Name::Munmap => backing.replace(own?, None).map(|_| 0),
        Name::Mprotect => backing.mprotect(call, own?, third as i32),
        Name::Mremap => backing.mremap(own?, third, fourth as i32),
    };
    Backing::count_call();
    Some(returned)
}

/// Sends the memory calls of this process to its backing store, which is installed.
pub(crate) fn serve_calls() -> io::Result<()> {
    #[cfg(target_env = "gnu")]
    // SAFETY: these only tune malloc. The limits would otherwise follow the harness's past, and
    // the block leaves malloc room for what loading a library takes.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
        libc::mallopt(libc::M_ARENA_MAX, 64);
        libc::free(std::hint::black_box(libc::malloc(64 << 10)));
    }
    intercept(handle).map_err(|error| {
        io::Error::other(format!("cannot serve mmap and brk through seccomp: {error}"))
    })?;
    let start = Backing::lock().map_or(0, |backing| backing.program_break);
    // SAFETY: the C library learns of the new break. Its malloc allows for one that has moved.
    unsafe { libc::brk(std::ptr::without_provenance_mut(start)) };
    Ok(())
}
