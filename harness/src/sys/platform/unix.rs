//! Any Unix, such as macOS. It tests allocators that are given their memory.

use std::ffi::c_void;
use std::io;
use std::ops::Range;
use std::time::Duration;

use rustix::mm::MapFlags;
use rustix::process::Pid;

use super::types::{CallHandler, LibraryData, Mapped, Returned, SanitizerSymbols};
use crate::sys::hits::Hits;
use crate::sys::word::Word;

/// Marks a mapping as a stack, which [`intercept`] leaves to the kernel.
pub(crate) const STACK_FLAGS: MapFlags = MapFlags::empty();

pub(crate) fn page_size() -> usize {
    rustix::param::page_size()
}

/// This process's mappings, lowest first. There are none where the host does not tell.
pub(crate) fn mappings() -> Vec<Mapped> {
    Vec::new()
}

/// The bytes of this process that are in memory, where the host tells.
pub(crate) fn resident_bytes() -> Option<usize> {
    None
}

/// The processor time that a process has used, where the host tells.
pub(crate) fn cpu_time(_process: Pid) -> Option<Duration> {
    None
}

/// Has this process killed when the thread that forked it ends, where the host can.
pub(crate) fn die_with_parent() {}

/// The threads of this process, if that is known.
pub(crate) fn thread_count() -> Option<usize> {
    None
}

/// True only if a process is known to be running, or waiting for a processor or a disk.
pub(crate) fn is_runnable(_process: Pid) -> bool {
    false
}

/// Runs `body` with this thread on the `index`th of its cores, counting round, where the host can.
pub(crate) fn on_core(_index: usize, body: impl FnOnce()) {
    body();
}

/// An empty file that is gone once it is closed.
#[cfg(not(target_os = "linux"))]
pub(crate) fn unnamed_file() -> io::Result<std::fs::File> {
    tempfile::tempfile()
}

/// True only if this thread's stack is known to hold at least `FRAMES` calls.
pub(crate) fn is_stack_deep<const FRAMES: usize>() -> bool {
    #[cfg(any(target_env = "gnu", target_os = "macos"))]
    {
        let mut frames = [std::ptr::null_mut(); FRAMES];
        // SAFETY: the buffer has room for as many frames as are asked for.
        let found = unsafe { libc::backtrace(frames.as_mut_ptr(), FRAMES as i32) };
        found == FRAMES as i32
    }
    #[cfg(not(any(target_env = "gnu", target_os = "macos")))]
    false
}

/// Makes a backtrace name the instruction that was interrupted, where the host can. A backtrace
/// looks up the byte before each address, which suits all frames but that one.
///
/// # Safety
///
/// `context` is what the kernel gave a signal handler, and the process never returns to it.
pub(crate) unsafe fn step_into_instruction(_context: *mut c_void) {}

/// Runs `body`. Where the host can, an abort in it ends only `body`.
pub(crate) fn surviving_abort(body: &mut dyn FnMut()) {
    body();
}

/// False only if the access that faulted is known to be a read.
///
/// # Safety
///
/// `context` is what the kernel gave a handler of SIGSEGV or SIGBUS.
pub(crate) unsafe fn was_write(_context: *mut c_void) -> bool {
    true
}

/// Whether the C library's malloc gives a new thread an arena of its own.
pub(crate) const MALLOC_HAS_THREAD_ARENAS: bool = false;

/// The C library's function that gives the address of this thread's `errno`, where it is known.
pub(crate) const ERRNO_LOCATION: Option<unsafe extern "C" fn() -> *mut i32> = None;

/// The bytes that the C library's malloc has from the system and holds free, or 0 if it does not say.
pub(crate) fn free_in_malloc() -> usize {
    0
}

/// The flags of `dlopen` that make a library prefer its own functions to the process's.
pub(crate) const OWN_SYMBOLS_FIRST: i32 = 0;

/// Whether [`library_data`] works here.
pub(crate) const CAN_FIND_LIBRARY_DATA: bool = false;

/// That of the library that holds the function at this address.
pub(crate) fn library_data(_function: usize) -> Option<LibraryData> {
    None
}

/// From now on `handler` gets the calls for memory of this thread and of all that it starts.
/// Stacks and the loader's mappings of libraries are left alone.
pub(crate) fn intercept(_handler: CallHandler) -> io::Result<()> {
    Err(io::Error::other("an allocator that maps its own memory needs Linux on x86 or x86-64"))
}

/// For the handler of [`intercept`]: maps writable zeros at `pages`, unless something lies there.
pub(crate) fn map_past_interception(_pages: Range<usize>) -> Returned {
    Err(libc::ENOSYS)
}

/// For the handler of [`intercept`]: unmaps `pages`.
///
/// # Safety
///
/// Nothing that is in use lies there.
pub(crate) unsafe fn unmap_past_interception(_pages: Range<usize>) -> Returned {
    Err(libc::ENOSYS)
}

/// True only if the page that starts at this address is known to be mapped.
pub(crate) fn is_mapped(_page: usize) -> bool {
    false
}

/// Whether a handler for bad addresses has been set since [`intercept`].
pub(crate) fn has_new_fault_handler() -> bool {
    false
}

/// Whether such a handler seems to be running on this thread.
pub(crate) fn is_in_fault_handler() -> bool {
    false
}

/// Tells the C library where the program break is now.
///
/// # Safety
///
/// `brk` is being intercepted.
pub(crate) unsafe fn set_break(_address: usize) {}

/// Where the process's own break is, or 0 if it has none.
pub(crate) fn program_break() -> usize {
    0
}

/// The names of the functions that instrumented code may call. A host without coverage has none.
pub const COVERAGE_HOOKS: &[&str] = &[];

/// Lets the libraries that are loaded from now on call the hooks.
pub(crate) fn export_hooks() -> Result<(), String> {
    Err("coverage needs Linux on x86".into())
}

/// For the rest of this process, the hooks write to `hits`, and read what is running from `stage`.
pub(crate) fn attach(_hits: &'static Hits, _stage: &'static Word) {}

pub(crate) fn set_recording(_is_on: bool) {}

pub(crate) fn is_recording() -> bool {
    false
}

/// Under cargo-fuzz, the coverage counters that are known to be the harness's own. `outsider` is a
/// function of the fuzz target that compares something.
pub(crate) fn own_counters(_outsider: *const ()) -> Vec<*mut [u8]> {
    Vec::new()
}

pub(crate) fn sanitizer_symbols() -> &'static SanitizerSymbols {
    &SanitizerSymbols {
        asan_poison: None,
        asan_unpoison: None,
        tsan_release: None,
        tsan_acquire: None,
        counters_start: 0,
        counters_end: 0,
    }
}
