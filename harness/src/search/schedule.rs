//! Shares the fuzzer's work between inputs of different sizes.
//!
//! One long input costs as much as hundreds of small ones, and most bugs need only a small one. So
//! each class gets a share of the work, not of the executions. Work is counted and not timed, so
//! that a seed repeats.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Small,
    Medium,
    /// Any number of operations.
    Long,
    /// Few operations on a large heap.
    LargeHeap,
}

impl Class {
    const ALL: [Self; 4] = [Self::Small, Self::Medium, Self::Long, Self::LargeHeap];

    pub fn most_ops(self) -> usize {
        match self {
            Self::Small => 12,
            Self::Medium => 96,
            Self::Long => usize::MAX,
            Self::LargeHeap => 24,
        }
    }

    /// In one region or extension, beyond the contract's smallest heap.
    pub fn most_bytes(self) -> usize {
        match self {
            Self::Small => 2 << 10,
            Self::Medium => 64 << 10,
            Self::Long | Self::LargeHeap => usize::MAX,
        }
    }

    /// How much its work counts: its share is in inverse proportion.
    fn weight(self) -> u64 {
        match self {
            Self::Small => 1,
            Self::Medium | Self::Long => 2,
            Self::LargeHeap => 4,
        }
    }

    /// It waits for this much work. Medium inputs go first, as they find shallow bugs soonest.
    fn delay(self) -> u64 {
        match self {
            Self::Small => 16_000,
            Self::Medium => 0,
            Self::Long | Self::LargeHeap => 64_000,
        }
    }
}

/// What an execution did.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    /// To the subject.
    pub calls: u64,
    /// Of heap that was filled.
    pub bytes: u64,
    /// The live blocks at each operation, summed. Allocators and checks walk lists of that length.
    pub live_blocks: u64,
}

/// The unit of work is one call to the subject. This is what an execution costs besides.
const WORK_PER_INPUT: u64 = 64;
const BYTES_PER_WORK: u64 = 512;
const LIVE_BLOCKS_PER_WORK: u64 = 4;
/// Small inputs run out of things to find, so their share falls each time this many more have run.
const INPUTS_PER_STEP: u64 = 1 << 20;
const MOST_STEPS: u64 = 7;

pub(super) struct Schedule {
    work: [u64; Class::ALL.len()],
    pub class: Class,
    /// The executions so far.
    pub inputs: u64,
}

impl Schedule {
    pub fn new() -> Self {
        Self { work: Class::ALL.map(Class::delay), class: Class::Medium, inputs: 0 }
    }

    /// Turns to the class that is furthest behind.
    pub fn advance(&mut self) {
        let behind = Class::ALL.into_iter().min_by_key(|&class| self.work[class as usize]);
        self.class = behind.unwrap_or(self.class);
    }

    /// Counts an execution of the current class.
    pub fn charge(&mut self, Cost { calls, bytes, live_blocks }: Cost) {
        self.inputs += 1;
        let steps = if self.class == Class::Small { self.inputs / INPUTS_PER_STEP } else { 0 };
        let work =
            WORK_PER_INPUT + calls + bytes / BYTES_PER_WORK + live_blocks / LIVE_BLOCKS_PER_WORK;
        self.work[self.class as usize] += work * (self.class.weight() + steps.min(MOST_STEPS));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_gets_its_share_of_the_work_whatever_its_inputs_cost() {
        let (mut schedule, mut work) = (Schedule::new(), [0; 4]);
        for _ in 0..200_000 {
            schedule.advance();
            let calls = [10, 500, 20_000, 3000][schedule.class as usize];
            work[schedule.class as usize] += WORK_PER_INPUT + calls;
            schedule.charge(Cost { calls, ..Cost::default() });
        }
        let total: u64 = work.iter().sum();
        assert_eq!(work.map(|share| (100 * share + total / 2) / total), [44, 22, 22, 11]);
    }
}
