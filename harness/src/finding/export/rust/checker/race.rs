//! Threads that make their calls at once. Nothing is checked between those, so that they come close
//! together.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::blocks::Released;
use super::settings::PANICS_ON_OOM;
use super::threads::Job;
use super::{Block, Checked, Heap, layout_of, pattern};

const SPINS_BEFORE_YIELDING: u64 = 20_000;

#[derive(Clone, Copy)]
pub enum Call {
    Alloc { number: usize, size: usize, align: usize, zeroed: bool },
    Free { number: usize },
}

/// What one thread does.
pub struct Part<'a> {
    pub thread: usize,
    pub calls: &'a [Call],
}

fn random() -> u64 {
    RandomState::new().hash_one(0)
}

/// Waits for the others, and then starts a little later.
fn get_ready(not_ready: &AtomicUsize, delay: u64) {
    not_ready.fetch_sub(1, SeqCst);
    let mut spins = 0;
    while not_ready.load(SeqCst) > 0 {
        if spins > SPINS_BEFORE_YIELDING {
            std::thread::yield_now();
        }
        spins += 1;
    }
    for step in 0..delay {
        std::hint::black_box(step);
    }
}

/// Gives the block that was granted, if any.
///
/// # Safety
///
/// The call is within the allocator's contract, and no block is freed twice.
unsafe fn make(
    call: Call,
    heap: &mut dyn Heap,
    released: &BTreeMap<usize, Released>,
) -> Option<Block> {
    match call {
        Call::Alloc { size, align, zeroed, .. } => {
            let layout = layout_of(size, align);
            // SAFETY: the caller says so.
            let mut request = || unsafe {
                if zeroed {
                    Heap::allocate_zeroed(heap, layout).unwrap_or(None)
                } else {
                    Heap::allocate(heap, layout)
                }
            };
            if PANICS_ON_OOM {
                catch_unwind(AssertUnwindSafe(request)).unwrap_or(None)
            } else {
                request()
            }
        }
        Call::Free { number } => {
            if let Some(block) = released.get(&number) {
                // SAFETY: it has not been freed yet.
                unsafe { Heap::deallocate(heap, block.start, block.layout) };
            }
            None
        }
    }
}

impl Checked {
    /// # Safety
    ///
    /// - The allocator is `Sync`, the calls are within its contract, and no block is freed twice.
    /// - The parts are in the order of their threads, and no thread has two.
    pub unsafe fn race(&mut self, parts: &[Part<'_>]) {
        for part in parts.iter().filter(|part| part.thread > 0) {
            self.thread(part.thread);
        }
        // SAFETY: the caller says so.
        let answers = unsafe { self.run_at_once(parts) };
        for (part, answers) in parts.iter().zip(answers) {
            for (&call, answer) in part.calls.iter().zip(answers) {
                // SAFETY: it is the answer to that call.
                unsafe { self.take_in(call, answer) };
            }
        }
    }

    /// Gives the answer to each call of each part.
    ///
    /// # Safety
    ///
    /// As for `race`.
    unsafe fn run_at_once(&self, parts: &[Part<'_>]) -> Vec<Vec<Option<Block>>> {
        let not_ready = &AtomicUsize::new(parts.len());
        let released = &self.released;
        let most_delay = 32 << (random() % 6);
        let mut answers: Vec<_> = parts.iter().map(|part| vec![None; part.calls.len()]).collect();
        let mut closures = Vec::new();
        for (part, answers) in parts.iter().zip(&mut answers) {
            // SAFETY: the allocator is `Sync`, and the handle ends with this function.
            let mut heap = unsafe { Heap::share(&*self.heap) }.unwrap();
            let delay = random() % most_delay;
            closures.push(move || {
                get_ready(not_ready, delay);
                for (&call, answer) in part.calls.iter().zip(answers.iter_mut()) {
                    // SAFETY: the caller says so.
                    *answer = unsafe { make(call, &mut *heap, released) };
                }
            });
        }
        let mut jobs: Vec<_> = closures.iter_mut().map(|closure| closure as Job<'_>).collect();
        // This thread's own part comes last, as it waits for the others.
        for (part, job) in parts.iter().zip(&mut jobs).rev() {
            if part.thread == 0 {
                job();
            } else {
                // SAFETY: the allocator is `Sync`, and the job is waited for below.
                unsafe { self.threads[&part.thread].start(job) };
            }
        }
        for part in parts.iter().filter(|part| part.thread > 0) {
            self.threads[&part.thread].wait();
        }
        drop(closures);
        answers
    }

    /// # Safety
    ///
    /// `answer` is what the allocator gave for `call`.
    unsafe fn take_in(&mut self, call: Call, answer: Option<Block>) {
        match call {
            Call::Alloc { number, size, align, zeroed } => {
                let Some(block) = answer else { return };
                // SAFETY: it has been granted, and not touched since.
                unsafe {
                    if zeroed {
                        pattern::check_zeroed(block, 0..size);
                    }
                    self.admit(number, block, layout_of(size, align), 0..0);
                }
            }
            Call::Free { number } => {
                self.released.remove(&number);
            }
        }
    }
}
