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

/// A system call for memory, with its arguments unchecked.
#[derive(Clone, Copy)]
pub(crate) enum MemoryCall {
    Map(MapCall),
    Remap(RemapCall),
    Unmap {
        address: usize,
        len: usize,
    },
    Protect {
        address: usize,
        len: usize,
        protection: i32,
    },
    /// `madvise` with `MADV_FREE`.
    FreeLazily {
        address: usize,
        len: usize,
    },
    Break {
        address: usize,
    },
    /// `shmat`.
    AttachSegment,
    /// An `execve` whose program will not survive its own calls for memory.
    RunProgram,
}

/// An `mmap`.
#[derive(Clone, Copy)]
pub(crate) struct MapCall {
    pub address: usize,
    pub len: usize,
    pub protection: i32,
    pub placement: Placement,
    pub contents: Contents,
    pub is_shared: bool,
}

/// An `mremap`.
#[derive(Clone, Copy)]
pub(crate) struct RemapCall {
    pub address: usize,
    pub len: usize,
    pub new_len: usize,
    pub moving: Moving,
    /// `MREMAP_DONTUNMAP`.
    pub keeps_old: bool,
}

/// What the address of an `mmap` means.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Placement {
    Hint,
    /// A hint with `MAP_32BIT`.
    Low,
    /// `MAP_FIXED`.
    Replace,
    /// `MAP_FIXED_NOREPLACE`.
    OnlyIfFree,
}

/// What an `mmap` maps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contents {
    Zeros,
    HugePages,
    File,
}

/// Where an `mremap` may put its pages.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Moving {
    Forbidden,
    Allowed,
    To(usize),
}

/// How a call that was intercepted goes on to the kernel.
#[derive(Clone, Copy)]
pub(crate) enum Forward {
    Unchanged,
    /// An `mmap` gets this for its address. An `mremap` moves there, or elsewhere if that is taken.
    At(usize),
}

/// A call's value, or an `errno`.
pub(crate) type Returned = Result<usize, i32>;

/// Makes the call that was intercepted.
pub(crate) type Kernel<'a> = &'a dyn Fn(Forward) -> Returned;

/// Answers a call, or with `None` leaves it to the kernel. It runs in a signal handler.
pub(crate) type CallHandler = fn(MemoryCall, Kernel<'_>) -> Option<Returned>;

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
