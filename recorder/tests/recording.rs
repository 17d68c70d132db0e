//! What the recorder writes is read back as what the program did.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, RefCell};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::Mutex;

use heapfuzz_logs::{Recording, Summary, summarize, write_trace};
use heapfuzz_recorder::Recorder;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

#[global_allocator]
static COUNTED: Recorder<System> = Recorder::new(System, |line| {
    ALLOCATIONS.set(ALLOCATIONS.get() + usize::from(!line.starts_with('-')));
});

fn layout(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align).unwrap()
}

fn read(log: &str) -> Summary {
    summarize(log.as_bytes(), &mut |_| {}).unwrap()
}

/// Allocates, resizes and frees one block.
fn cycle(heap: &impl GlobalAlloc, size: usize, new_size: usize) {
    // SAFETY: the sizes are not zero, and the block is used with the layout that it has.
    unsafe {
        let block = heap.realloc(heap.alloc(layout(size, 8)), layout(size, 8), new_size);
        heap.dealloc(block, layout(new_size, 8));
    }
}

/// Hands out the address released last, to whichever thread asks next. Its blocks are no memory.
#[derive(Default)]
struct Eager(Mutex<(Vec<usize>, usize)>);

// SAFETY: it is never the global allocator, and the tests do not touch its blocks.
unsafe impl GlobalAlloc for Eager {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > 4096 {
            return std::ptr::null_mut();
        }
        let (released, highest) = &mut *self.0.lock().unwrap();
        std::ptr::without_provenance_mut(released.pop().unwrap_or_else(|| {
            *highest += 4096;
            *highest
        }))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: `alloc` asks for nothing.
        unsafe { self.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        self.0.lock().unwrap().0.push(block.addr());
        std::thread::yield_now();
    }

    unsafe fn realloc(&self, old: *mut u8, old_layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: neither method asks for anything.
        unsafe {
            let new = self.alloc(layout(size, 1));
            if !new.is_null() {
                self.dealloc(old, old_layout);
            }
            new
        }
    }
}

#[test]
fn sizes_alignments_and_failures_reach_the_trace() {
    let log = RefCell::new(String::new());
    let heap = Recorder::new(Eager::default(), |line| log.borrow_mut().push_str(line));
    // SAFETY: the sizes are not zero, and each block is used with the layout that it has.
    unsafe {
        let first = heap.alloc(layout(24, 64));
        heap.alloc_zeroed(layout(3, 1));
        let first = heap.realloc(first, layout(24, 64), 100);
        assert!(heap.realloc(first, layout(100, 64), 5000).is_null());
        assert!(heap.alloc(layout(6000, 2)).is_null());
        heap.dealloc(first, layout(100, 64));
    }
    let recording = Recording::read(log.borrow().as_bytes(), &mut |_| {}).unwrap();
    assert_eq!(recording.summary().warnings, [""; 0]);
    let mut trace = Vec::new();
    write_trace(&recording, "test", Some(4096), None, &mut trace).unwrap();
    let trace = String::from_utf8(trace).unwrap();
    assert_eq!(
        trace.split_once("heap 4096\n").unwrap().1,
        "alloc a 24 align 64\nalloc b 3\nrealloc a 100\n# failed: realloc a 5000\n\
         # failed: alloc _ 6000 align 2\nfree a\n"
    );
}

#[test]
fn threads_that_reuse_each_others_addresses_leave_a_consistent_log() {
    let log = Mutex::new(String::new());
    let heap = Recorder::new(Eager::default(), |line| log.lock().unwrap().push_str(line));
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (1..=200).for_each(|size| cycle(&heap, size, 2 * size)));
        }
    });
    let Summary { stats, warnings, .. } = read(&log.lock().unwrap());
    assert_eq!(warnings, [""; 0]);
    assert_eq!((stats.allocations, stats.reallocs, stats.frees), (800, 800, 800));
}

#[test]
fn recording_does_not_allocate() {
    let lines = Cell::new(0);
    let heap = Recorder::new(System, |_| lines.set(lines.get() + 1));
    let before = ALLOCATIONS.get();
    cycle(&heap, 10, 1000);
    assert_eq!((lines.get(), ALLOCATIONS.get()), (4, before));
    std::hint::black_box(Box::new(0));
    assert_eq!(ALLOCATIONS.get(), before + 1);
}

#[test]
fn a_callback_with_a_guard_may_allocate() {
    thread_local! {
        static BUSY: Cell<bool> = const { Cell::new(false) };
    }
    static LOG: Mutex<String> = Mutex::new(String::new());
    static HEAP: Recorder<System> = Recorder::new(System, |line| {
        if !BUSY.replace(true) {
            cycle(&HEAP, 1, 2);
            LOG.lock().unwrap().push_str(line);
            BUSY.set(false);
        }
    });
    cycle(&HEAP, 10, 1000);
    let Summary { stats, warnings, .. } = read(&LOG.lock().unwrap());
    assert_eq!((stats.allocations, stats.peak_live_bytes, warnings.len()), (1, 1000, 0));
}

#[test]
fn a_panic_in_the_callback_aborts() {
    const SIGABRT: i32 = 6;
    if std::env::var_os("RECORDER_TEST_CHILD").is_some() {
        return cycle(&Recorder::new(System, |_| panic!("the port is closed")), 1, 2);
    }
    let child = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "a_panic_in_the_callback_aborts"])
        .env("RECORDER_TEST_CHILD", "1")
        .current_dir(std::env::temp_dir())
        .output()
        .unwrap();
    assert_eq!(child.status.signal(), Some(SIGABRT));
}
