//! Anonymous memory that costs nothing until it is touched.

use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::sync::atomic::AtomicU64;

const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;
const LAZY: i32 = libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;

pub(crate) fn page_size() -> usize {
    // SAFETY: sysconf only reads a setting.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// A range of addresses that is ours until it is dropped. It hands out no references.
pub(crate) struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

impl Mapping {
    fn new(len: usize, protection: i32, sharing: i32) -> io::Result<Self> {
        // SAFETY: without MAP_FIXED, no existing memory is affected.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, protection, LAZY | sharing, -1, 0) };
        match NonNull::new(start.cast()) {
            Some(mapped) if start != libc::MAP_FAILED => Ok(Self { start: mapped, len }),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Addresses that fault on any access.
    pub fn reserve(len: usize) -> io::Result<Self> {
        Self::new(len, libc::PROT_NONE, libc::MAP_PRIVATE)
    }

    pub fn start(&self) -> NonNull<u8> {
        self.start
    }

    fn pages(&self, pages: &Range<usize>) -> *mut libc::c_void {
        assert!(pages.start <= pages.end && pages.end <= self.len);
        self.start.as_ptr().wrapping_add(pages.start).cast()
    }

    pub fn set_accessible(&mut self, pages: Range<usize>, accessible: bool) -> io::Result<()> {
        let protection = if accessible { READ_WRITE } else { libc::PROT_NONE };
        // SAFETY: the pages are inside this mapping, which `&mut self` shows is not borrowed.
        match unsafe { libc::mprotect(self.pages(&pages), pages.len(), protection) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Gives the pages' memory back and makes them inaccessible.
    pub fn discard(&mut self, pages: Range<usize>) -> io::Result<()> {
        let flags = LAZY | libc::MAP_PRIVATE | libc::MAP_FIXED;
        // SAFETY: MAP_FIXED replaces only pages inside this mapping, which is not borrowed.
        match unsafe { libc::mmap(self.pages(&pages), pages.len(), libc::PROT_NONE, flags, -1, 0) }
        {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows it.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

/// Zeroed words.
pub(crate) struct Words(Mapping);

impl Words {
    pub fn new(count: usize) -> io::Result<Self> {
        Mapping::new(count * 8, READ_WRITE, libc::MAP_PRIVATE).map(Self)
    }
}

impl Deref for Words {
    type Target = [u64];

    #[inline]
    fn deref(&self) -> &[u64] {
        // SAFETY: the mapping is readable, page-aligned, initialised and ours.
        unsafe { std::slice::from_raw_parts(self.0.start.as_ptr().cast(), self.0.len / 8) }
    }
}

impl DerefMut for Words {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u64] {
        // SAFETY: as for `deref`; it is writable too, and `&mut self` makes the access exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.0.start.as_ptr().cast(), self.0.len / 8) }
    }
}

/// `COUNT` zeroed words that stay shared with forked children, and between clones.
#[derive(Clone)]
pub(crate) struct SharedWords<const COUNT: usize> {
    words: NonNull<[AtomicU64; COUNT]>,
    _mapping: Rc<Mapping>,
}

impl<const COUNT: usize> SharedWords<COUNT> {
    pub fn new() -> io::Result<Self> {
        let mapping = Mapping::new(COUNT * 8, READ_WRITE, libc::MAP_SHARED)?;
        Ok(Self { words: mapping.start.cast(), _mapping: Rc::new(mapping) })
    }
}

impl<const COUNT: usize> Deref for SharedWords<COUNT> {
    type Target = [AtomicU64; COUNT];

    #[inline]
    fn deref(&self) -> &Self::Target {
        // SAFETY: the mapping is this long, page-aligned and initialised, and every process that
        // has it uses it through these atomics alone.
        unsafe { self.words.as_ref() }
    }
}
