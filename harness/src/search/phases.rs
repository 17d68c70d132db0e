//! Runs of operations with a shape that single random ones would rarely take.

use super::generator::Generator;
use crate::exec::Step;
use crate::model::{Align, Op};

/// How each realloc of a chain changes the size.
#[derive(Clone, Copy)]
enum Change {
    Double,
    Add,
    Halve,
    Subtract,
}

impl Generator<'_> {
    pub(super) fn phase(&mut self) -> Step {
        let count = self.rng.between(1, self.ops_left);
        match self.rng.below(10) {
            0 => self.fill(count, None),
            1 | 2 => {
                let request = self.request();
                self.fill(count, Some(request))
            }
            3 => self.free_last(count),
            4 => self.free_in_order(count, 1),
            5 => self.free_in_order(count, 2),
            6 => self.free_all_at_random(),
            7 => self.realloc_chain(count.min(32)),
            8 => self.churn(count),
            _ => self.step_down(count.min(16)),
        }
    }

    fn spend(&mut self) -> &mut Self {
        self.ops_left = self.ops_left.saturating_sub(1);
        self
    }

    /// Allocates until the heap is full, with one request or with many.
    fn fill(&mut self, count: usize, request: Option<(usize, Align)>) -> Step {
        let mut refusals = 0;
        for _ in 0..count {
            let granted = match request {
                Some((size, align)) => self.spend().alloc(size, align)?,
                None => self.spend().alloc_some()?,
            };
            if !granted {
                refusals += 1;
            }
            if refusals > 2 || !self.may_go_on() {
                break;
            }
        }
        Ok(())
    }

    fn free_last(&mut self, count: usize) -> Step {
        for index in (0..self.live.len()).rev().take(count) {
            self.spend().free(index)?;
        }
        Ok(())
    }

    fn free_all_at_random(&mut self) -> Step {
        for _ in 0..self.live.len() {
            self.spend().free_some()?;
        }
        Ok(())
    }

    /// Frees every `stride`th block, oldest first.
    fn free_in_order(&mut self, count: usize, stride: usize) -> Step {
        let mut blocks = std::mem::take(&mut self.live);
        blocks.sort_unstable();
        for (index, block) in blocks.into_iter().enumerate() {
            if index % stride == 0 && index / stride < count {
                self.spend().free_block(block)?;
            } else {
                self.live.push(block);
            }
        }
        Ok(())
    }

    /// Grows or shrinks one block again and again, as a vector does.
    fn realloc_chain(&mut self, count: usize) -> Step {
        let Some(&block) = self.live.last() else { return Ok(()) };
        let change = self.rng.pick(&[Change::Double, Change::Add, Change::Halve, Change::Subtract]);
        let step = self.rng.few() * self.style.unit;
        for _ in 0..count {
            let Some(old) = self.run.heap.block(block) else { break };
            let size = match change {
                Change::Double => old.size * 2,
                Change::Add => old.size + step,
                Change::Halve => old.size / 2,
                Change::Subtract => old.size.saturating_sub(step),
            };
            let size = self.allowed(size.max(1), old.align);
            if !self.spend().act(Op::Realloc { block, size })? {
                break;
            }
        }
        // Other phases do without realloc.
        self.was_unsupported = false;
        Ok(())
    }

    /// Takes and returns one request many times, which overflows counters and caches.
    fn churn(&mut self, count: usize) -> Step {
        let (size, align) = self.request();
        for _ in 0..count / 2 {
            if !self.may_go_on() || !self.spend().alloc(size, align)? {
                break;
            }
            self.free_last(1)?;
        }
        Ok(())
    }

    /// A round of `break_heap` in small: a hole with a barrier behind it, then blocks that are
    /// each a step smaller than the last.
    fn step_down(&mut self, count: usize) -> Step {
        let step = self.rng.pick(&[8, 8, 4, 16, 1]) * self.style.unit;
        let size = self.usual_size().next_multiple_of(step) + self.rng.between(1, 4) * step;
        let mut size = self.allowed(size, Align::ONE);
        if !self.spend().alloc(size, Align::ONE)? {
            return Ok(());
        }
        let hole = self.live.len() - 1;
        let barrier = self.rng.pick(&[1, 16, size]);
        self.spend().alloc(barrier.min(size), Align::ONE)?;
        self.spend().free(hole)?;
        for _ in 0..count.min((size - 1) / step) {
            size -= step;
            if self.spend().alloc(size, Align::ONE)? {
                self.free_last(1)?;
            }
        }
        Ok(())
    }
}
