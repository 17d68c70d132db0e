//! From an address in running code to its site.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::sys::site::Site;

/// A segment of code. One of no length has yet to be filled in.
struct Segment {
    start: AtomicUsize,
    length: AtomicUsize,
    /// What the loader has added to the addresses in its file.
    shift: AtomicUsize,
}

static KNOWN: [Segment; 8] = [const {
    Segment { start: AtomicUsize::new(0), length: AtomicUsize::new(0), shift: AtomicUsize::new(0) }
}; 8];

#[derive(Clone, Copy)]
struct Search {
    address: usize,
    segment: &'static Segment,
}

#[inline(always)]
fn site_in(Segment { start, length, shift }: &Segment, address: usize) -> Option<Site> {
    let length = length.load(Relaxed);
    (address.wrapping_sub(start.load(Relaxed)) < length)
        .then(|| Site::new(length as u64, address.wrapping_sub(shift.load(Relaxed)) as u64))
}

#[inline(always)]
pub(super) fn site_at(address: usize) -> Option<Site> {
    site_in(&KNOWN[0], address).or_else(|| in_another_file(address))
}

#[inline(never)]
fn in_another_file(address: usize) -> Option<Site> {
    for segment in &KNOWN {
        if segment.length.load(Relaxed) == 0 {
            let mut search = Search { address, segment };
            // SAFETY: `visit` gets the `Search` that it expects.
            unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
            return site_in(segment, address);
        } else if let Some(site) = site_in(segment, address) {
            return Some(site);
        }
    }
    None
}

/// # Safety
///
/// Only `dl_iterate_phdr` calls it, with a `Search`.
unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
    // SAFETY: the loader passes a valid record, and the pointer that it was given.
    let (info, Search { address, segment }) = unsafe { (&*info, *search.cast::<Search>()) };
    // SAFETY: its headers are an array of this length.
    let headers = unsafe { std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    let shift = info.dlpi_addr as usize;
    for header in headers.iter().filter(|header| header.p_type == libc::PT_LOAD) {
        let start = shift.wrapping_add(header.p_vaddr as usize);
        let length = header.p_memsz as usize;
        if address.wrapping_sub(start) < length {
            segment.start.store(start, Relaxed);
            segment.shift.store(shift, Relaxed);
            segment.length.store(length, Relaxed);
            return 1;
        }
    }
    0
}
