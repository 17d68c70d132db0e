//! A library's writable segment, and putting it back as it was loaded.

use std::ops::Range;

use rustix::mm::{self, MapFlags, ProtFlags};

use crate::sys::platform;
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

impl Segment {
    /// That of the library that holds `function`. It is empty if there is none.
    pub fn of_library_with(function: usize) -> Self {
        let data = platform::library_data(function).unwrap_or_default();
        Self {
            range: data.range,
            has_thread_locals: data.has_thread_locals,
            loaded: Vec::new(),
            poisoned: Poisoned::default(),
        }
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

    /// Gives back the memory of its pages.
    ///
    /// # Safety
    ///
    /// Nothing of the library is used again.
    pub unsafe fn discard(&self) {
        let page = platform::page_size();
        let pages = self.range.start.next_multiple_of(page)..self.range.end / page * page;
        if pages.len() >= REMAPPED_FROM {
            let start = std::ptr::with_exposed_provenance_mut(pages.start);
            let access = ProtFlags::READ | ProtFlags::WRITE;
            let flags = MapFlags::PRIVATE | MapFlags::FIXED;
            // SAFETY: the pages are inside the segment. If this fails they only stay in memory.
            let _ = unsafe { mm::mmap_anonymous(start, pages.len(), access, flags) };
        }
    }

    /// # Safety
    ///
    /// It was saved, and nothing of the library is in use.
    pub unsafe fn restore(&self) {
        // AddressSanitizer checks the harness's copies too.
        sanitizer::poison(self.range.clone(), false);
        // SAFETY: both parts are inside the segment, which is writable and not in use.
        unsafe {
            self.start().copy_from_nonoverlapping(self.loaded.as_ptr(), self.loaded.len());
            zero(self.range.start + self.loaded.len()..self.range.end);
        }
        self.poisoned.apply();
    }
}

/// # Safety
///
/// `range` is private, writable and not in use.
unsafe fn zero(range: Range<usize>) {
    let pointer = std::ptr::with_exposed_provenance_mut::<u8>;
    let page = platform::page_size();
    let pages = range.start.next_multiple_of(page)..range.end / page * page;
    let access = ProtFlags::READ | ProtFlags::WRITE;
    let flags = MapFlags::PRIVATE | MapFlags::FIXED;
    // SAFETY: all of this is inside `range`.
    unsafe {
        let is_remapped = pages.len() >= REMAPPED_FROM
            && mm::mmap_anonymous(pointer(pages.start).cast(), pages.len(), access, flags).is_ok();
        if is_remapped {
            pointer(range.start).write_bytes(0, pages.start - range.start);
            pointer(pages.end).write_bytes(0, range.end - pages.end);
        } else {
            pointer(range.start).write_bytes(0, range.len());
        }
    }
}
