//! Calls on other threads: one at a time by baton, and then at once in a race.

use std::sync::atomic::{AtomicUsize, Ordering};

use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::state::{Queued, Released};
use super::{Instance, Status, Step, as_caller};
use crate::error::Resource;
use crate::memory::Caller;
use crate::model::Call;
use crate::subject::Heap;
use crate::sys::{Helper, on_core, recover_from_abort};

/// A thread at the start of a race gives its core away after this many looks at the others.
const SPINS_BEFORE_YIELD: u32 = 20_000;

/// What one thread does in a race.
struct Part<'a> {
    thread: usize,
    heap: Box<dyn Heap>,
    calls: &'a mut [Queued],
    panics_on_oom: bool,
}

/// Steps to wait before a part starts. Each race has a scale of its own, from 32 to 1,024, as the
/// skew between cores differs from machine to machine.
fn delay(race: u64, core: usize) -> u64 {
    let random = |seed: u64| SplitMix64::seed_from_u64(seed).next_u64();
    random(race << 8 | core as u64) % (32 << (random(!race) % 6))
}

impl Part<'_> {
    /// `waiting` counts the parts that are not ready yet, and `delay` shifts this one's start.
    fn run(&mut self, status: &Status, waiting: &AtomicUsize, core: usize, delay: u64) {
        on_core(core, || {
            waiting.fetch_sub(1, Ordering::AcqRel);
            let mut spins = 0;
            while waiting.load(Ordering::Acquire) > 0 {
                spins += 1;
                if spins > SPINS_BEFORE_YIELD {
                    std::thread::yield_now();
                }
            }
            for step in 0..delay {
                std::hint::black_box(step);
            }
            let (heap, doing) = (&mut self.heap, &status.thread_calls[self.thread]);
            for call in &mut *self.calls {
                // SAFETY: the contract allows each layout and threads, and each block was live.
                unsafe {
                    match call {
                        Queued::Allocate { layout, zeroed, answer, .. } => {
                            doing.begin(Call::Allocate);
                            let mut ask = || match zeroed {
                                true => heap.allocate_zeroed(*layout).ok().flatten(),
                                false => heap.allocate(*layout),
                            };
                            *answer = if self.panics_on_oom {
                                recover_from_abort(ask).flatten()
                            } else {
                                ask()
                            };
                        }
                        Queued::Free(Released { block, layout }) => {
                            doing.begin(Call::Free);
                            heap.deallocate(*block, *layout);
                        }
                    }
                }
            }
            doing.end();
        });
    }
}

/// Starts each of `parts` on its thread. The first thread's part comes last, and runs here.
fn run_all(
    parts: &mut [Part<'_>],
    helpers: &[Option<Helper>],
    start: &dyn Fn(&mut Part<'_>, usize),
) {
    let Some((part, rest)) = parts.split_first_mut() else { return };
    let core = rest.len();
    match &helpers[part.thread] {
        // SAFETY: each part has its own calls and its own handle, of a subject that allows threads.
        Some(helper) => unsafe {
            helper.run_beside(&mut || start(part, core), || run_all(rest, helpers, start))
        },
        None => start(part, core),
    }
}

impl Instance {
    /// Makes a call of an operation, on the current thread.
    #[inline(always)]
    pub(super) fn operate<T>(&mut self, call: Call, run: impl FnOnce(&mut dyn Heap) -> T) -> T {
        if self.is_indirect { self.operate_indirectly(call, run) } else { self.call(call, run) }
    }

    #[inline(never)]
    fn operate_indirectly<T>(&mut self, call: Call, run: impl FnOnce(&mut dyn Heap) -> T) -> T {
        let thread = usize::from(self.threads.current);
        self.status.has_new_thread.set(self.threads.is_new[thread].into());
        let result = self.watched_as(Caller::Subject, call, |this| {
            let heap = this.heap.as_deref_mut().expect("there is a heap");
            let Some(helper) = &this.threads.running[thread] else { return run(heap) };
            this.status.thread_calls[thread].begin(call);
            // SAFETY: threads are started only for a subject that allows them.
            let result = unsafe { helper.run(|| run(heap)) };
            this.status.thread_calls[thread].end();
            result
        });
        self.follow_store();
        result
    }

    /// Runs `calls` on the current thread, so that the baton passes once for all of them. They
    /// should be operations on blocks, as that thread cannot be started or ended meanwhile.
    pub(crate) fn in_one_turn(&mut self, calls: impl FnOnce(&mut Self) -> Step + Send) -> Step {
        let (thread, is_racing) = (usize::from(self.threads.current), self.is_racing());
        let Some(helper) = self.threads.running[thread].take_if(|_| !is_racing) else {
            return calls(self);
        };
        // SAFETY: `calls` may be sent, and threads are started only for a subject that allows them.
        let result = unsafe { helper.run(|| calls(self)) };
        self.threads.running[thread] = Some(helper);
        result
    }

    pub(super) fn switch_to(&mut self, thread: u8) -> Step {
        if thread > 0 && self.threads.running[usize::from(thread)].is_none() {
            let started = self.beside_quota(|this| {
                this.watched_as(Caller::SetUp, Call::Thread, |_| Helper::start())
            });
            let started = started.map_err(Resource::Thread.lacking())?;
            self.threads.running[usize::from(thread)] = Some(started);
            self.threads.is_new[usize::from(thread)] = true;
            self.follow_store();
        }
        self.threads.current = thread;
        self.is_indirect = true;
        Ok(())
    }

    /// False if the thread is not running.
    pub(super) fn end_thread(&mut self, thread: u8) -> bool {
        let Some(helper) = self.threads.running[usize::from(thread)].take() else { return false };
        if self.threads.current == thread {
            self.threads.current = 0;
        }
        self.watched_as(Caller::SetUp, Call::Thread, |_| drop(helper));
        self.follow_store();
        true
    }

    /// Makes the calls that were queued, at once, and gives them with their answers.
    pub(super) fn race(&mut self) -> Vec<Queued> {
        let Some(mut queue) = self.threads.queue.take() else { return Vec::new() };
        self.threads.races += 1;
        let mut threads = queue.iter().zip(self.threads.is_new);
        self.status
            .has_new_thread
            .set(threads.any(|(calls, is_new)| is_new && !calls.is_empty()).into());
        self.watched(Call::Race, |this| {
            let heap = this.heap.as_deref().expect("there is a heap");
            let part = |(thread, calls)| {
                // SAFETY: the subject allows threads, and the handles end with this call.
                let heap = unsafe { heap.share() }.expect("a subject with threads can be shared");
                Part { thread, heap, calls, panics_on_oom: this.subject.contract().panics_on_oom }
            };
            let lists = queue.iter_mut().map(Vec::as_mut_slice).enumerate().rev();
            let mut parts: Vec<Part<'_>> =
                lists.filter(|(_, calls)| !calls.is_empty()).map(part).collect();
            let (waiting, status, beat) =
                (AtomicUsize::new(parts.len()), &*this.status, this.heartbeat >> 8);
            let start = |part: &mut Part<'_>, core: usize| {
                part.run(status, &waiting, core, delay(beat, core))
            };
            as_caller(this.store, Caller::Subject, || {
                run_all(&mut parts, &this.threads.running, &start)
            });
        });
        self.follow_store();
        queue.into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn either_part_of_a_race_leads_by_many_different_amounts() {
        let lead = |race| super::delay(race, 0) as i64 - super::delay(race, 1) as i64;
        let leads: BTreeSet<i64> = (0..500).map(lead).collect();
        assert!(leads.range(..0).count() > 50 && leads.range(1..).count() > 50, "{leads:?}");
    }
}
