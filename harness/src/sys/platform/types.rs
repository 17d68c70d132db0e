//! What the functions of every host take and give.

use std::ops::Range;

/// A range of this process's addresses, as the kernel lists it.
pub(crate) struct Mapped {
    pub range: Range<usize>,
    pub is_writable: bool,
    /// A file's path, a name such as `[stack]`, or nothing.
    pub name: String,
}

/// Where a loaded library keeps its variables.
#[derive(Default)]
pub(crate) struct LibraryData {
    /// Its largest writable segment.
    pub range: Range<usize>,
    pub has_thread_locals: bool,
}

/// A system call for anonymous memory, with its arguments unchecked.
#[derive(Clone, Copy)]
pub(crate) enum MemoryCall {
    Mmap { address: usize, len: usize, protection: i32, placement: Placement, is_huge: bool },
    Munmap { address: usize, len: usize },
    Mprotect { address: usize, len: usize, protection: i32 },
    Mremap { address: usize, len: usize, new_len: usize, moving: Moving },
    Brk { address: usize },
}

/// What the address of an `mmap` means.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Placement {
    Hint,
    /// `MAP_FIXED`.
    Replace,
    /// `MAP_FIXED_NOREPLACE`.
    OnlyIfFree,
}

/// The flags of an `mremap`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Moving {
    Forbidden,
    Allowed,
    OtherFlags,
}

/// A call's value, or an `errno`.
pub(crate) type Returned = Result<usize, i32>;

/// Answers a call, or with `None` leaves it to the kernel. It runs in a signal handler.
pub(crate) type CallHandler = fn(MemoryCall) -> Option<Returned>;

/// What sanitizers and a fuzzer have put into this process. Whatever is missing is null.
#[repr(C)]
pub(crate) struct SanitizerSymbols {
    pub asan_poison: Option<unsafe extern "C" fn(usize, usize)>,
    pub asan_unpoison: Option<unsafe extern "C" fn(usize, usize)>,
    pub tsan_release: Option<unsafe extern "C" fn(usize)>,
    pub tsan_acquire: Option<unsafe extern "C" fn(usize)>,
    pub counters_start: usize,
    pub counters_end: usize,
}
