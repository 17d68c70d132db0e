//! Thread 0 is the test's own. Each other starts when it is first needed, and waits for jobs.

use std::panic::catch_unwind;
use std::rc::Rc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

use super::Checked;

pub type Job<'a> = &'a mut dyn FnMut();

/// Where a `Job` is, which may borrow from the thread that sends it.
struct JobAddress(usize);

pub struct Thread {
    jobs: SyncSender<JobAddress>,
    results: Receiver<std::thread::Result<()>>,
    handle: JoinHandle<()>,
}

impl Thread {
    fn spawn() -> Self {
        let (jobs, inbox) = sync_channel(1);
        let (outbox, results) = sync_channel(1);
        let handle = std::thread::spawn(move || {
            for JobAddress(address) in inbox {
                // SAFETY: the caller of `start` leaves the job alone until it has the result.
                let result = catch_unwind(|| unsafe { (*(address as *mut Job<'_>))() });
                outbox.send(result).unwrap();
            }
        });
        let thread = Self { jobs, results, handle };
        // What a thread maps for its first allocation is not the allocator's doing.
        let mut warm_up: Job<'_> = &mut || drop(std::hint::black_box(Box::new(0)));
        // SAFETY: the job shares nothing, and is waited for.
        unsafe { thread.start(&mut warm_up) };
        thread.wait();
        thread
    }

    /// # Safety
    ///
    /// The job may run on another thread, and is left alone until `wait` has returned.
    pub unsafe fn start(&self, job: &mut Job<'_>) {
        self.jobs.send(JobAddress(std::ptr::from_mut(job) as usize)).unwrap();
    }

    pub fn wait(&self) {
        if self.results.recv().unwrap().is_err() {
            std::process::abort();
        }
    }
}

impl Checked {
    /// Starts the thread if it is not running.
    pub(super) fn thread(&mut self, number: usize) -> Rc<Thread> {
        if let Some(running) = self.threads.get(&number) {
            return Rc::clone(running);
        }
        // #if HAS_BACKING
        let before = super::backing::Mapped::now();
        // #endif
        let thread = Rc::new(Thread::spawn());
        self.threads.insert(number, Rc::clone(&thread));
        // #if HAS_BACKING
        self.backing.exempt_since(before);
        // #endif
        thread
    }

    /// Runs `calls` on that thread, while this one waits.
    ///
    /// # Safety
    ///
    /// The allocator and `calls` may be used from any thread.
    pub unsafe fn on_thread(&mut self, number: usize, calls: impl Fn(&mut Self)) {
        let thread = self.thread(number);
        let mut job: Job<'_> = &mut || calls(self);
        // SAFETY: the caller allows it, and the job is waited for.
        unsafe { thread.start(&mut job) };
        thread.wait();
    }

    pub fn end_thread(&mut self, number: usize) {
        if let Some(thread) = self.threads.remove(&number).and_then(Rc::into_inner) {
            drop(thread.jobs);
            thread.handle.join().unwrap();
        }
    }
}
