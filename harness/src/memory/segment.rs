//! A library's writable segment, and putting it back as it was loaded.

use std::ffi::{c_int, c_void};
use std::ops::Range;

use rustix::mm::{self, MapFlags, ProtFlags};

use crate::sys::sanitizer::{self, Poisoned};

/// Zeros of at least this length are mapped anew, which beats writing them.
const REMAPPED_FROM: usize = 512 << 10;

pub(crate) struct Segment {
    pub range: Range<usize>,
    /// Whether the library also has variables for each thread, which this does not reset.
    pub has_thread_locals: bool,
    /// What it held, without the zeros at its end.
    loaded: Vec<u8>,
    poisoned: Poisoned,
}

struct Search {
    function: usize,
    found: Option<(Range<usize>, bool)>,
}

/// # Safety
///
/// Only `dl_iterate_phdr` calls it, with a `Search`.
unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
    // SAFETY: the loader passes a valid record, whose headers are an array of this length.
    let (info, search) = unsafe { (&*info, &mut *search.cast::<Search>()) };
    // SAFETY: as above.
    let headers = unsafe { std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    let ranges = |kind: u32, flags: u32| {
        let wanted = headers
            .iter()
            .filter(move |header| header.p_type == kind && header.p_flags & flags == flags);
        wanted.map(|header| {
            (info.dlpi_addr + header.p_vaddr) as usize
                ..(info.dlpi_addr + header.p_vaddr + header.p_memsz) as usize
        })
    };
    if !ranges(libc::PT_LOAD, 0).any(|range| range.contains(&search.function)) {
        return 0;
    }
    // The loader has made the start of it read-only.
    let read_only = ranges(libc::PT_GNU_RELRO, 0).map(|range| range.end).max().unwrap_or(0);
    let writable =
        ranges(libc::PT_LOAD, libc::PF_W).map(|range| range.start.max(read_only)..range.end);
    let largest = writable.max_by_key(Range::len).filter(|range| !range.is_empty()).unwrap_or(0..0);
    search.found = Some((largest, ranges(libc::PT_TLS, 0).next().is_some()));
    1
}

impl Segment {
    /// That of the library that holds `function`. It is empty if there is none.
    pub fn of_library_with(function: usize) -> Self {
        let mut search = Search { function, found: None };
        // SAFETY: `visit` gets the `Search` that it expects.
        unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
        let (range, has_thread_locals) = search.found.unwrap_or_default();
        Self { range, has_thread_locals, loaded: Vec::new(), poisoned: Poisoned::default() }
    }

    fn start(&self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.range.start)
    }

    /// Remembers what it holds now.
    pub fn save(&mut self) {
        // SAFETY: the segment is readable, and libraries are never unloaded.
        let byte = |offset: usize| unsafe { self.start().add(offset).read_volatile() };
        let used =
            (0..self.range.len()).rfind(|&offset| byte(offset) != 0).map_or(0, |last| last + 1);
        self.loaded = (0..used).map(byte).collect();
        // SAFETY: the segment is mapped.
        self.poisoned = unsafe { Poisoned::read(self.range.clone()) };
    }

    /// # Safety
    ///
    /// It was saved, and nothing of the library is in use.
    pub unsafe fn restore(&self) {
        let (zeros, page) =
            (self.range.start + self.loaded.len()..self.range.end, rustix::param::page_size());
        let pages = zeros.start.next_multiple_of(page)..zeros.end / page * page;
        let pages = if pages.len() >= REMAPPED_FROM { pages } else { zeros.end..zeros.end };
        let (at, access) =
            (|address: usize| self.start().with_addr(address), ProtFlags::READ | ProtFlags::WRITE);
        // AddressSanitizer checks the harness's copies too.
        sanitizer::poison(self.range.clone(), false);
        // SAFETY: all of this is inside the segment, which is writable and not in use.
        unsafe {
            self.start().copy_from_nonoverlapping(self.loaded.as_ptr(), self.loaded.len());
            let flags = MapFlags::PRIVATE | MapFlags::FIXED;
            let is_remapped = !pages.is_empty()
                && mm::mmap_anonymous(at(pages.start).cast(), pages.len(), access, flags).is_ok();
            at(zeros.start)
                .write_bytes(0, if is_remapped { pages.start } else { pages.end } - zeros.start);
            at(pages.end).write_bytes(0, zeros.end - pages.end);
        }
        self.poisoned.apply();
    }
}
