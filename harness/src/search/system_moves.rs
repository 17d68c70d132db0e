//! Moves for what only some subjects have: C's own calls, a backing store, scopes and threads.

use super::generator::Generator;
use crate::exec::Step;
use crate::model::{Align, Op, THREADS, Via};

/// Every byte of it is written and read, which bounds it.
const LARGEST_HANDED_OVER: usize = 8 << 20;
/// Too small for `posix_memalign`, or no power of two.
const BAD_ALIGNS: [usize; 10] = [0, 1, 2, 4, 3, 12, 24, 48, 4097, usize::MAX];

impl Generator<'_> {
    pub(super) fn is_malloc(&self) -> bool {
        self.run.heap.target().dialect.has_malloc_rules()
    }

    pub(super) fn has_store(&self) -> bool {
        self.run.heap.target().memory().store().is_some()
    }

    /// Two factors: of a usual size, or whose product passes the word and wraps to a small one.
    fn factors(&mut self) -> (usize, usize) {
        let (size, _) = self.request();
        let count = self.rng.scaled(size.clamp(1, 64));
        let factors = match self.rng.below(4) {
            0 if self.run.heap.contract().max_size == usize::MAX => {
                let count = match self.rng.one_in(2) {
                    true => 1 << self.rng.between(1, usize::BITS as usize - 1),
                    false => self.rng.between(2, 64),
                };
                (count, (usize::MAX / count).saturating_add(self.rng.between(1, 8)))
            }
            _ => (count, size / count),
        };
        if self.rng.one_in(2) { factors } else { (factors.1, factors.0) }
    }

    /// A call that only `posix=yes` allows.
    fn call_of_posix(&mut self) -> Step {
        if !self.live.is_empty() && self.rng.one_in(2) {
            let block = self.live.swap_remove(self.rng.below(self.live.len()));
            return self.act(Op::Realloc { block, size: 0 }).map(drop);
        }
        let align = self.rng.pick(&BAD_ALIGNS);
        let via = self.rng.pick(&[Via::AlignedAlloc, Via::PosixMemalign]);
        self.act(Op::BadAlign { align, via }).map(drop)
    }

    pub(super) fn call_of_c(&mut self) -> Step {
        let choices = if self.run.heap.contract().posix { 12 } else { 8 };
        match self.rng.below(choices) {
            8.. => self.call_of_posix(),
            0 => self.act(Op::FreeNull).map(drop),
            1..4 => {
                let (count, size) = self.factors();
                self.allocate(|block| Op::Calloc { block, count, size }).map(drop)
            }
            _ => {
                let ((size, align), (via, _)) = (self.request(), self.rng.pick(&Via::ALL));
                let least = Align::from_log2(size_of::<usize>().ilog2() as u8);
                let align = if via == Via::Realloc { Align::ONE } else { align.max(least) };
                // A block as large as its alignment is a case of its own to many allocators.
                let size = if self.rng.one_in(4) { align.bytes() } else { size };
                let size = if via == Via::AlignedAlloc {
                    (size - size % align.bytes()).max(align.bytes())
                } else {
                    size
                };
                self.allocate(|block| Op::AllocVia { block, size, align, via }).map(drop)
            }
        }?;
        // It may well have the other functions.
        self.was_unsupported = false;
        Ok(())
    }

    /// A failure waits for the next call to the backing store. A large request often is that call,
    /// and is then made again, as a program would.
    pub(super) fn fail(&mut self) -> Step {
        let calls = self.rng.pick(&[1, 1, 2, 2, 3, 8]);
        self.act(Op::Fail { calls })?;
        if self.rng.one_in(2) {
            let size = self.rng.scaled(self.run.heap.scale() / 2).max(self.rng.pick(&[
                1,
                4096,
                256 << 10,
            ]));
            let size = self.allowed(size, Align::ONE);
            for _ in 0..=calls {
                if self.alloc(size, Align::ONE)? {
                    break;
                }
            }
        }
        Ok(())
    }

    pub(super) fn adjoin(&mut self) -> Step {
        self.act(Op::Adjoin)?;
        // It lasts, so the move is not made again.
        self.was_unsupported = true;
        Ok(())
    }

    pub(super) fn scope(&mut self) -> Step {
        let op = if self.rng.one_in(2) { Op::Enter } else { Op::Leave };
        self.act(op)?;
        self.live.retain(|&block| self.run.heap.block(block).is_some());
        Ok(())
    }

    fn some_thread(&mut self) -> u8 {
        let threads = self.rng.pick(&[2, 2, 3, THREADS]);
        self.rng.below(threads.into()) as u8
    }

    pub(super) fn change_thread(&mut self) -> Step {
        let thread = self.some_thread();
        if thread > 0 && self.rng.one_in(4) {
            return self.hand_over(thread);
        }
        if thread > 0 && self.rng.one_in(4) {
            self.act(Op::Exit(thread))?;
            if self.rng.one_in(2) {
                return Ok(());
            }
        }
        self.act(Op::Thread(thread))?;
        // The first call of a thread is a path of its own, above all if it is a free.
        if !self.live.is_empty() && self.rng.one_in(2) { self.free_some() } else { Ok(()) }
    }

    /// A new thread's first call gets a block of any order of size. Heaps free small, large and huge
    /// blocks by different paths, and the usual sizes of a case seldom reach the last.
    fn hand_over(&mut self, thread: u8) -> Step {
        let heap = &self.run.heap;
        let room = if heap.store().is_some() { heap.quota() } else { heap.scale() };
        let most = (room / 2).min(LARGEST_HANDED_OVER) >> self.rng.pick(&[0, 0, 2, 4, 8, 12]);
        let size = self.rng.between(most / 2, most);
        self.act(Op::Thread(0))?;
        if !self.alloc(self.allowed(size, Align::ONE), Align::ONE)? {
            return Ok(());
        }
        self.act(Op::Exit(thread))?;
        self.act(Op::Thread(thread))?;
        self.free(self.live.len() - 1)
    }

    /// A short burst on a few threads. Blocks of one size meet in the same list.
    pub(super) fn race(&mut self) -> Step {
        let (threads, calls) = (self.rng.pick(&[2, 2, 2, 3, 4]), self.rng.scaled(48));
        let (size, align) = (self.usual_size().min(self.rng.pick(&[64, 256, 1 << 16])), Align::ONE);
        let (size, frees_in_four) = (self.allowed(size, align), self.rng.below(5));
        for _ in 0..if frees_in_four > 0 { threads * calls } else { 0 } {
            self.alloc(size, align)?;
        }
        let (first, mut earlier) = (self.rng.below(2), self.live.len());
        self.act(Op::Race)?;
        for thread in first..first + threads {
            self.act(Op::Thread(thread as u8))?;
            for _ in 0..calls {
                if earlier > 0 && self.rng.below(4) < frees_in_four {
                    earlier -= 1;
                    let block = self.live.remove(earlier);
                    self.free_block(block)?;
                } else {
                    self.alloc(size, align)?;
                }
            }
        }
        self.act(Op::Join)?;
        self.ops_left = self.ops_left.saturating_sub(threads * calls);
        self.live.retain(|&block| self.run.heap.block(block).is_some());
        Ok(())
    }
}
