//! Threads that run what they are handed while their owner waits.

use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::{io, ptr};

use super::signals::add_signal_stack;
use super::{panics, platform, sanitizer};

const STACK_BYTES: usize = if usize::BITS < 64 { 1 << 20 } else { 8 << 20 };
/// A turn usually comes within this many looks. After that the thread sleeps.
const SPINS: u32 = 200;

type Task<'a> = &'a mut dyn FnMut();

struct Mailbox {
    /// Points at a `Task` while there is one to run.
    task: AtomicPtr<()>,
    owner: Thread,
    panic: OnceLock<panics::Panic>,
}

/// In place of a task, this ends the thread.
const END: *mut () = ptr::without_provenance_mut(1);

/// The helpers that are running. Forked processes are made only while there are none.
static HELPERS: AtomicUsize = AtomicUsize::new(0);

/// Whether this process is known to have a thread that is neither its first nor a [`Helper`].
pub(crate) fn has_foreign_threads() -> bool {
    platform::thread_count().is_some_and(|count| count > 1 + HELPERS.load(Ordering::Relaxed))
}

fn wait_until(is_ready: impl Fn() -> bool) {
    let mut spins = 0;
    while !is_ready() {
        spins += 1;
        if spins < SPINS { std::hint::spin_loop() } else { thread::park() }
    }
}

/// A thread of its own, which ends when this is dropped.
pub(crate) struct Helper {
    mailbox: Arc<Mailbox>,
    thread: Option<JoinHandle<()>>,
}

impl Helper {
    pub fn start() -> io::Result<Self> {
        let mailbox = Arc::new(Mailbox {
            task: AtomicPtr::default(),
            owner: thread::current(),
            panic: OnceLock::new(),
        });
        let own = mailbox.clone();
        let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            let _stack = add_signal_stack();
            loop {
                wait_until(|| !own.task.load(Ordering::Acquire).is_null());
                let task = own.task.load(Ordering::Acquire);
                sanitizer::acquire(&own.task);
                if task == END {
                    return;
                }
                // SAFETY: it points at a task, whose owner waits until the pointer is cleared.
                let ran = panics::catch(|| unsafe { (*task.cast::<Task<'_>>())() });
                if let Err(panic) = ran {
                    let _ = own.panic.set(panic);
                }
                sanitizer::release(&own.task);
                own.task.store(ptr::null_mut(), Ordering::Release);
                own.owner.unpark();
            }
        })?;
        HELPERS.fetch_add(1, Ordering::Relaxed);
        let helper = Self { mailbox, thread: Some(thread) };
        // Its start maps memory, which must not be taken for a later call's.
        // SAFETY: the task uses nothing.
        unsafe { helper.run(|| {}) };
        Ok(helper)
    }

    fn post(&self, task: *mut ()) {
        sanitizer::release(&self.mailbox.task);
        self.mailbox.task.store(task, Ordering::Release);
        if let Some(handle) = &self.thread {
            handle.thread().unpark();
        }
    }

    /// Runs `task` on the thread while this one runs `meanwhile`. A panic of either comes out here,
    /// once both are done.
    ///
    /// # Safety
    ///
    /// All that `task` uses may be used on another thread, beside what `meanwhile` uses.
    pub unsafe fn run_beside(&self, mut task: Task<'_>, meanwhile: impl FnOnce()) {
        struct Wait<'a>(&'a Mailbox);

        impl Drop for Wait<'_> {
            fn drop(&mut self) {
                wait_until(|| self.0.task.load(Ordering::Acquire).is_null());
                sanitizer::acquire(&self.0.task);
            }
        }

        self.post((&raw mut task).cast());
        let wait = Wait(&self.mailbox);
        meanwhile();
        drop(wait);
        if let Some(panic) = self.mailbox.panic.get() {
            panics::raise_again(panic.clone());
        }
    }

    /// # Safety
    ///
    /// All that `task` uses and gives may be used on another thread.
    pub unsafe fn run<T>(&self, task: impl FnOnce() -> T) -> T {
        let (mut task, mut result) = (Some(task), None);
        // SAFETY: see above.
        unsafe { self.run_beside(&mut || result = task.take().map(|task| task()), || {}) };
        result.expect("the task has run")
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        HELPERS.fetch_sub(1, Ordering::Relaxed);
        self.post(END);
        if let Some(handle) = self.thread.take() {
            let _ = handle.join();
        }
    }
}

/// Where the C library's malloc puts a block for this thread. No cache holds one of this size.
pub(crate) fn address_of_a_malloc() -> usize {
    // SAFETY: the block is freed at once, and never touched.
    unsafe {
        let block = std::hint::black_box(libc::malloc(2048));
        libc::free(block);
        block.addr()
    }
}

/// Whether this process has too little processor for two threads to run at once.
pub(crate) fn has_one_core() -> bool {
    thread::available_parallelism().is_ok_and(|cores| cores.get() == 1)
}
