//! Wraps a [`GlobalAlloc`] and writes a log of its calls that `heapfuzz explain` reads.
//!
//! The crate is `no_std`, never allocates, takes no lock and needs no atomic instructions.
//!
//! ```
//! use std::{alloc::System, fs::File, io::Write, sync::OnceLock};
//!
//! use heapfuzz_recorder::Recorder;
//!
//! static LOG: OnceLock<File> = OnceLock::new();
//!
//! #[global_allocator]
//! static HEAP: Recorder<System> = Recorder::new(System, |line| {
//!     if let Some(mut log) = LOG.get() {
//!         let _ = log.write_all(line.as_bytes());
//!     }
//! });
//!
//! fn main() -> std::io::Result<()> {
//!     let path = std::env::temp_dir().join(format!("{}.mtrace", std::process::id()));
//!     let _ = LOG.set(File::create_new(&path)?);
//!     std::hint::black_box(vec![0_u32; 100]);
//!     assert!(std::fs::read_to_string(&path)?.contains(" 0x190 align 0x4\n"));
//!     std::fs::remove_file(path)
//! }
//! ```

#![no_std]

mod line;

use core::alloc::{GlobalAlloc, Layout};

use line::Line;

/// A [`GlobalAlloc`] that passes every call to `A` unchanged and describes it to the callback `W`.
///
/// # The callback
///
/// - It gets one whole line of ASCII at a time, with its newline.
/// - It runs on the thread, or in the interrupt handler, that allocates. Where several can, it
///   must keep each line in one piece and in the order of the calls: one `write` to a file does,
///   and so does a critical section around a serial port. Nothing more is needed for a true
///   order, because an address is logged as released before anyone else can obtain it.
/// - It runs outside `A`, and the recorder holds no lock, so it cannot deadlock with either. If it
///   allocates through this recorder it is called again from within itself, and must then return
///   without allocating, for example by a thread-local flag.
/// - If it panics the program aborts, because an allocator must not unwind.
#[derive(Debug)]
pub struct Recorder<A, W = fn(&str)> {
    inner: A,
    write: W,
}

impl<A, W: Fn(&str)> Recorder<A, W> {
    /// Records the calls to `inner` through `write`.
    pub const fn new(inner: A, write: W) -> Self {
        Self { inner, write }
    }

    /// The wrapped allocator, for example to give it its memory. Calls to it are not recorded.
    pub const fn inner(&self) -> &A {
        &self.inner
    }

    /// A panic cannot leave an `extern "C"` function: it aborts.
    extern "C" fn log(&self, line: &mut Line) {
        (self.write)(line.finish());
    }

    fn log_allocation(&self, block: *mut u8, layout: Layout) -> *mut u8 {
        self.log(Line::new("+ ", block).field(" ", layout.size()).field(" align ", layout.align()));
        block
    }
}

// SAFETY: every method returns what `inner` returns for the same arguments, and `log` never unwinds.
unsafe impl<A: GlobalAlloc, W: Fn(&str)> GlobalAlloc for Recorder<A, W> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's obligations are those of `inner`.
        self.log_allocation(unsafe { self.inner.alloc(layout) }, layout)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's obligations are those of `inner`.
        self.log_allocation(unsafe { self.inner.alloc_zeroed(layout) }, layout)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.log(&mut Line::new("- ", block));
        // SAFETY: the caller's obligations are those of `inner`, where the block came from.
        unsafe { self.inner.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // Other threads' lines can come between the two of a realloc. A local's address pairs
        // them: no other call in progress has it.
        let local = 0_u8;
        let call = (&raw const local).addr();
        self.log(Line::new("< ", old).field(" call ", call));
        // SAFETY: the caller's obligations are those of `inner`, where the block came from.
        let new = unsafe { self.inner.realloc(old, layout, new_size) };
        let mut line = if new.is_null() { Line::new("! ", old) } else { Line::new("> ", new) };
        self.log(line.field(" ", new_size).field(" align ", layout.align()).field(" call ", call));
        new
    }
}
