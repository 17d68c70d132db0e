//! Shares the fuzzer's time between small, medium and large inputs.
//!
//! One large input costs as much as hundreds of small ones, and most bugs need only a small one. So
//! each class gets a share of the work, not of the executions. Work is counted and not timed, so
//! that a seed repeats.

/// The most that an input may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Class {
    pub ops: usize,
    /// In one region or extension, beyond the contract's smallest heap.
    pub bytes: usize,
}

pub(super) const SMALL: Class = Class { ops: 12, bytes: 2 << 10 };
pub(super) const MEDIUM: Class = Class { ops: 96, bytes: 64 << 10 };
pub(super) const LARGE: Class = Class { ops: usize::MAX, bytes: usize::MAX };
const CLASSES: [Class; 3] = [SMALL, MEDIUM, LARGE];

/// The unit of work is one call to the subject. This is what an execution costs besides.
const WORK_PER_INPUT: u64 = 64;
const BYTES_PER_WORK: u64 = 512;
/// The larger classes wait for this much work, which finds the shallowest bugs.
const HEAD_STARTS: [u64; 3] = [0, 4_000, 40_000];
/// Small inputs run out of things to find, so their share falls each time this many more have run.
const INPUTS_PER_STEP: u64 = 1 << 20;
const MOST_STEPS: u64 = 7;

pub(super) struct Schedule {
    work: [u64; 3],
    current: usize,
    inputs: u64,
}

impl Schedule {
    pub fn new() -> Self {
        Self { work: HEAD_STARTS, current: 0, inputs: 0 }
    }

    pub fn class(&self) -> Class {
        CLASSES[self.current]
    }

    /// Turns to the class that has had the least.
    pub fn advance(&mut self) {
        self.current = (0..CLASSES.len()).min_by_key(|&class| self.work[class]).unwrap_or(0);
    }

    /// Counts an execution that made `calls` to the subject, and wrote or read `bytes`.
    pub fn charge(&mut self, calls: u64, bytes: u64) {
        self.inputs += 1;
        let steps = if self.class() == SMALL { self.inputs / INPUTS_PER_STEP } else { 0 };
        let work = WORK_PER_INPUT + calls + bytes / BYTES_PER_WORK;
        self.work[self.current] += work * (1 + steps.min(MOST_STEPS));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_gets_a_third_of_the_work() {
        let (mut schedule, mut work) = (Schedule::new(), [0; 3]);
        for _ in 0..100_000 {
            schedule.advance();
            let calls = [10, 500, 20_000][schedule.current];
            work[schedule.current] += WORK_PER_INPUT + calls;
            schedule.charge(calls, 0);
        }
        let total: u64 = work.iter().sum();
        assert!(work.iter().all(|share| (32..=34).contains(&(100 * share / total))), "{work:?}");
    }
}
