//! All that differs between hosts, behind one list of functions.
//!
//! `unix.rs` documents each function, and does what any Unix can. Every other kind of host takes
//! over the whole of a more general one, and defines anew what it does better.

// A host leaves unused what it defines anew, and what only a feature that it lacks would call.
#![allow(dead_code)]

#[cfg(not(unix))]
compile_error!("the heapfuzz harness needs a Unix host");

#[cfg(target_os = "linux")]
mod linux;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
mod linux_x86;
mod types;
mod unix;

#[cfg(all(target_os = "linux", not(any(target_arch = "x86_64", target_arch = "x86"))))]
use linux as host;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
use linux_x86 as host;
#[cfg(not(target_os = "linux"))]
use unix as host;

pub(crate) use types::{
    Contents, Forward, Kernel, MapCall, MemoryCall, Moving, Placement, RemapCall, Returned,
};

// Memory.
pub(crate) use host::{STACK_FLAGS, mappings, page_size, program_break, resident_bytes};

// Processes and threads.
pub(crate) use host::{
    cpu_time, die_with_parent, is_runnable, on_core, thread_count, unnamed_file,
};

// Crashes.
pub(crate) use host::{is_stack_deep, step_into_instruction, surviving_abort, was_write};

// The C library, and the libraries that it loads.
#[cfg(feature = "plugin")]
pub(crate) use host::{CAN_FIND_LIBRARY_DATA, ERRNO_LOCATION, OWN_SYMBOLS_FIRST, library_data};
pub(crate) use host::{MALLOC_HAS_THREAD_ARENAS, free_in_malloc};

// Serving a subject's calls for memory.
pub(crate) use host::{
    has_new_fault_handler, intercept, is_in_fault_handler, is_mapped, map_past_interception,
    set_break, unmap_past_interception,
};

// Coverage and sanitizers.
pub use host::COVERAGE_HOOKS;
#[cfg(feature = "plugin")]
pub(crate) use host::export_hooks;
pub(crate) use host::{attach, is_recording, own_counters, sanitizer_symbols, set_recording};
