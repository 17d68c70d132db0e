//! What the dynamic loader tells of a library.

use std::ffi::{c_int, c_void};
use std::ops::Range;

use crate::sys::platform::types::LibraryData;

struct Search {
    function: usize,
    found: Option<LibraryData>,
}

pub(crate) fn library_data(function: usize) -> Option<LibraryData> {
    let mut search = Search { function, found: None };
    // SAFETY: `visit` gets the `Search` that it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.found
}

/// Gives 1 to end the search.
///
/// # Safety
///
/// Only `dl_iterate_phdr` calls it, with a `Search`.
unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
    // SAFETY: the loader passes a valid record, and the pointer that it was given.
    let (info, search) = unsafe { (&*info, &mut *search.cast::<Search>()) };
    // SAFETY: its headers are an array of this length.
    let headers = unsafe { std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    let segments = |kind: u32, flags: u32| {
        let wanted = headers
            .iter()
            .filter(move |header| header.p_type == kind && header.p_flags & flags == flags);
        wanted.map(|header| {
            let start = (info.dlpi_addr + header.p_vaddr) as usize;
            start..start + header.p_memsz as usize
        })
    };
    if !segments(libc::PT_LOAD, 0).any(|range| range.contains(&search.function)) {
        return 0;
    }
    // The loader has made the start of it read-only.
    let read_only_end = segments(libc::PT_GNU_RELRO, 0).map(|range| range.end).max().unwrap_or(0);
    let largest = segments(libc::PT_LOAD, libc::PF_W)
        .map(|range| range.start.max(read_only_end)..range.end)
        .filter(|range| !range.is_empty())
        .max_by_key(Range::len);
    search.found = Some(LibraryData {
        range: largest.unwrap_or_default(),
        has_thread_locals: segments(libc::PT_TLS, 0).next().is_some(),
    });
    1
}
