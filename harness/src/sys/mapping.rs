//! Anonymous memory that costs nothing until it is touched.

use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::{self, NonNull};
use std::rc::Rc;

use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};

use super::platform;
use super::word::AllWords;

const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

/// A range of addresses that is ours until it is dropped. It hands out no references.
pub(crate) struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

impl Mapping {
    fn new(len: usize, protection: ProtFlags, sharing: MapFlags) -> io::Result<Self> {
        Self::near(0, len, protection, sharing)
    }

    fn near(hint: usize, len: usize, protection: ProtFlags, sharing: MapFlags) -> io::Result<Self> {
        let (hint, flags) = (ptr::without_provenance_mut(hint), sharing | MapFlags::NORESERVE);
        // SAFETY: without `FIXED`, no existing memory is affected.
        let start = unsafe { mm::mmap_anonymous(hint, len, protection, flags) }?;
        Ok(Self { start: NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?, len })
    }

    /// Addresses that fault on any access. They start at `hint` if that is free and not 0.
    pub fn reserve(hint: usize, len: usize) -> io::Result<Self> {
        Self::near(hint, len, ProtFlags::empty(), MapFlags::PRIVATE)
    }

    pub fn start(&self) -> NonNull<u8> {
        self.start
    }

    fn pages(&self, pages: &Range<usize>) -> *mut std::ffi::c_void {
        assert!(pages.start <= pages.end && pages.end <= self.len);
        self.start.as_ptr().wrapping_add(pages.start).cast()
    }

    pub fn set_accessible(&mut self, pages: Range<usize>, accessible: bool) -> io::Result<()> {
        let mut flags = MprotectFlags::empty();
        flags.set(MprotectFlags::READ | MprotectFlags::WRITE, accessible);
        // SAFETY: the pages are inside this mapping, which `&mut self` shows is not borrowed.
        Ok(unsafe { mm::mprotect(self.pages(&pages), pages.len(), flags) }?)
    }

    /// Gives up the addresses from offset `len` on, which is at the start of a page.
    pub fn truncate(&mut self, len: usize) -> io::Result<()> {
        let rest = len..self.len;
        // SAFETY: the pages are inside this mapping, which `&mut self` shows is not borrowed.
        unsafe { mm::munmap(self.pages(&rest), rest.len()) }?;
        self.len = len;
        Ok(())
    }

    /// Gives the pages' memory back and makes them inaccessible.
    pub fn discard(&mut self, pages: Range<usize>) -> io::Result<()> {
        let flags = MapFlags::NORESERVE | MapFlags::PRIVATE | MapFlags::FIXED;
        // SAFETY: `FIXED` replaces only pages inside this mapping, which is not borrowed.
        unsafe { mm::mmap_anonymous(self.pages(&pages), pages.len(), ProtFlags::empty(), flags) }?;
        Ok(())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows it.
        let _ = unsafe { mm::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

/// Zeroed words.
pub(crate) struct Words(Mapping);

impl Words {
    pub fn new(count: usize) -> io::Result<Self> {
        Mapping::new(count * 8, READ_WRITE, MapFlags::PRIVATE).map(Self)
    }

    /// Marked as a stack, which keeps it from counting as a subject's memory.
    pub(super) fn for_stack(count: usize) -> io::Result<Self> {
        Mapping::new(count * 8, READ_WRITE, MapFlags::PRIVATE | platform::STACK_FLAGS).map(Self)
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

/// A `T` that starts as zeros, and stays shared with forked children and between clones.
pub(crate) struct Shared<T>(NonNull<T>, Rc<Mapping>);

impl<T: AllWords> Shared<T> {
    pub fn new() -> io::Result<Self> {
        let mapping = Mapping::new(size_of::<T>(), READ_WRITE, MapFlags::SHARED)?;
        Ok(Self(mapping.start.cast(), Rc::new(mapping)))
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0, self.1.clone())
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the mapping is large enough and page-aligned, any bytes are valid words, and
        // every process that has it uses it through their atomics alone.
        unsafe { self.0.as_ref() }
    }
}
