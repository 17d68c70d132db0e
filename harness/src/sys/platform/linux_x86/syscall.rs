//! The system calls for memory: reading one that was trapped, and making one past the filter.

use std::io;
use std::ops::Range;

use libc::{MAP_ANONYMOUS, MAP_FIXED, MAP_FIXED_NOREPLACE, MAP_NORESERVE, MAP_PRIVATE, c_long};

use super::filter::{MAP_PASS, MMAP, PASS, SHMAT};
use crate::sys::platform::types::{
    Contents, Forward, MapCall, MemoryCall, Moving, Placement, RemapCall, Returned,
};

/// The descriptor -1, as an anonymous `mmap` has it.
const NO_FILE: usize = usize::MAX;

#[derive(Clone, Copy)]
pub(super) struct Syscall {
    pub number: c_long,
    pub arguments: [usize; 6],
}

impl Syscall {
    /// `None` if it is no call for memory.
    pub fn decode(self) -> Option<MemoryCall> {
        let [address, len, third, fourth, fifth, _] = self.arguments;
        let flags = fourth as i32;
        Some(match self.number {
            MMAP => MemoryCall::Map(MapCall {
                address,
                len,
                protection: third as i32,
                placement: placement(flags),
                contents: contents(flags),
                is_shared: flags & libc::MAP_SHARED != 0,
            }),
            libc::SYS_mremap => MemoryCall::Remap(RemapCall {
                address,
                len,
                new_len: third,
                moving: moving(flags, fifth),
                keeps_old: flags & libc::MREMAP_DONTUNMAP != 0,
            }),
            libc::SYS_munmap => MemoryCall::Unmap { address, len },
            libc::SYS_mprotect | libc::SYS_pkey_mprotect => {
                MemoryCall::Protect { address, len, protection: third as i32 }
            }
            libc::SYS_madvise => MemoryCall::FreeLazily { address, len },
            libc::SYS_brk => MemoryCall::Break { address },
            SHMAT => MemoryCall::AttachSegment,
            libc::SYS_execve => MemoryCall::RunProgram,
            _ => return None,
        })
    }

    /// Makes the call for real.
    ///
    /// # Safety
    ///
    /// The call is safe with these arguments.
    pub unsafe fn make(self) -> Returned {
        let [first, second, third, mut fourth, fifth, mut sixth] = self.arguments;
        if self.number == MMAP {
            fourth |= MAP_PASS as usize;
        } else {
            sixth = PASS;
        }
        // SAFETY: see above.
        match unsafe { libc::syscall(self.number, first, second, third, fourth, fifth, sixth) } {
            -1 => Err(io::Error::last_os_error().raw_os_error().unwrap_or(libc::ENOMEM)),
            value => Ok(value as usize),
        }
    }

    /// # Safety
    ///
    /// As for [`make`](Self::make). An `mmap` with `MAP_FIXED` keeps its address.
    pub unsafe fn forward(mut self, forward: Forward) -> Returned {
        match forward {
            // SAFETY: see above.
            Forward::At(address) if self.number == libc::SYS_mremap => unsafe {
                return self.move_near(address);
            },
            Forward::At(address) => {
                self.arguments[0] = address;
                // The quota decides, and not the size of this machine.
                self.arguments[3] |= MAP_NORESERVE as usize;
            }
            Forward::Unchanged => {}
        }
        // SAFETY: see above.
        unsafe { self.make() }
    }

    /// `mremap` takes no hint, so an `mmap` finds the place first.
    ///
    /// # Safety
    ///
    /// It is an `mremap` that is safe to make, and may move.
    unsafe fn move_near(mut self, hint: usize) -> Returned {
        let new_len = self.arguments[2];
        let target = map_zeros(hint, new_len, libc::PROT_NONE)?;
        self.arguments[3] |= libc::MREMAP_FIXED as usize;
        self.arguments[4] = target;
        // SAFETY: see above. Nothing else knows of the target.
        unsafe {
            let returned = self.make();
            if returned.is_err() {
                unmap_past_interception(target..target + new_len)?;
            }
            returned
        }
    }
}

fn placement(flags: i32) -> Placement {
    if flags & MAP_FIXED_NOREPLACE != 0 {
        Placement::OnlyIfFree
    } else if flags & MAP_FIXED != 0 {
        Placement::Replace
    } else if flags & libc::MAP_32BIT != 0 && usize::BITS == 64 {
        Placement::Low
    } else {
        Placement::Hint
    }
}

fn contents(flags: i32) -> Contents {
    if flags & MAP_ANONYMOUS == 0 {
        Contents::File
    } else if flags & libc::MAP_HUGETLB != 0 {
        Contents::HugePages
    } else {
        Contents::Zeros
    }
}

fn moving(flags: i32, target: usize) -> Moving {
    if flags & libc::MREMAP_MAYMOVE == 0 {
        Moving::Forbidden
    } else if flags & libc::MREMAP_FIXED != 0 {
        Moving::To(target)
    } else {
        Moving::Allowed
    }
}

fn map_zeros(hint: usize, len: usize, protection: i32) -> Returned {
    let flags = MAP_ANONYMOUS | MAP_PRIVATE | MAP_NORESERVE;
    let arguments = [hint, len, protection as usize, flags as usize, NO_FILE, 0];
    // SAFETY: without `MAP_FIXED`, no existing memory is affected.
    unsafe { Syscall { number: MMAP, arguments }.make() }
}

pub(crate) fn map_past_interception(pages: Range<usize>) -> Returned {
    let start = map_zeros(pages.start, pages.len(), libc::PROT_READ | libc::PROT_WRITE)?;
    if start == pages.start {
        return Ok(start);
    }
    // SAFETY: these pages were mapped just now.
    unsafe { unmap_past_interception(start..start + pages.len()) }?;
    Err(libc::ENOMEM)
}

/// # Safety
///
/// Nothing that is in use lies in `pages`.
pub(crate) unsafe fn unmap_past_interception(pages: Range<usize>) -> Returned {
    let arguments = [pages.start, pages.len(), 0, 0, 0, 0];
    // SAFETY: see above.
    unsafe { Syscall { number: libc::SYS_munmap, arguments }.make() }
}

pub(crate) fn is_mapped(page: usize) -> bool {
    let arguments = [page, 1, libc::MS_ASYNC as usize, 0, 0, 0];
    // SAFETY: with this flag the call only checks its range.
    unsafe { Syscall { number: libc::SYS_msync, arguments }.make() }.is_ok()
}
