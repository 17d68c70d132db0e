//! Linux on any processor. It adds libraries with a static heap, and knows more of its processes.

#[cfg(target_env = "gnu")]
mod abort;
mod loader;
mod proc;
mod process;

use rustix::mm::MapFlags;

pub(crate) use super::unix::*;
#[cfg(target_env = "gnu")]
pub(crate) use abort::surviving_abort;
#[cfg(feature = "plugin")]
pub(crate) use loader::library_data;
pub(crate) use proc::{is_runnable, mappings, resident_bytes, thread_count};
pub(crate) use process::{cpu_time, die_with_parent, on_core, unnamed_file};

pub(crate) const STACK_FLAGS: MapFlags = MapFlags::STACK;
pub(crate) const CAN_FIND_LIBRARY_DATA: bool = true;
pub(crate) const ERRNO_LOCATION: Option<unsafe extern "C" fn() -> *mut i32> =
    Some(libc::__errno_location);
pub(crate) const MALLOC_HAS_THREAD_ARENAS: bool = cfg!(target_env = "gnu");
#[cfg(target_env = "gnu")]
pub(crate) const OWN_SYMBOLS_FIRST: i32 = libc::RTLD_DEEPBIND;

/// The newer `mallinfo2` is missing before glibc 2.33. This one wraps at 4 GiB, which only makes less
/// seem free.
#[cfg(target_env = "gnu")]
pub(crate) fn free_in_malloc() -> usize {
    // SAFETY: it takes nothing, and only reads malloc's own lists.
    let free = unsafe { libc::mallinfo() }.fordblks;
    free.cast_unsigned() as usize
}

pub(crate) fn program_break() -> usize {
    // SAFETY: an increment of nothing only asks.
    unsafe { libc::sbrk(0) }.addr()
}
