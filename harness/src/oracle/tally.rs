//! What runs have done, which is what a clean result rests on.

use std::collections::BTreeMap;

use crate::model::{Action, Op, Skip};
use crate::wire::wire;

/// Requests are counted by action, and zeroed allocations apart.
const CLASSES: usize = Action::ALL.len() + 1;
const ZEROED: usize = CLASSES - 1;

/// The figures that add up over a campaign.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    /// By class: how many were granted, and how many refused.
    answers: [[u64; 2]; CLASSES],
    /// The alignments that were granted and refused, as sets of bits.
    pub aligns: [u64; 2],
    /// The most that live blocks have taken of a heap, in thousandths.
    pub fullest: u64,
    /// The runs that the subject ended because its backing store had refused it.
    pub gave_up: u64,
}

wire!(struct Counts { answers, aligns, fullest, gave_up });

impl Counts {
    pub const WORDS: usize = 2 * CLASSES + 4;

    #[inline(always)]
    pub fn note(&mut self, op: &Op, refused: bool) {
        let (class, log2) = match *op {
            Op::Alloc { align, zeroed, .. } => (if zeroed { ZEROED } else { 0 }, align.log2()),
            other => (other.fields().action as usize, other.fields().align.log2()),
        };
        self.answers[class][usize::from(refused)] += 1;
        self.aligns[usize::from(refused)] |= 1 << (log2 % 64);
    }

    /// Each operation that was asked for, with its grants and refusals.
    pub fn by_operation(&self) -> impl Iterator<Item = (&'static str, [u64; 2])> {
        let name = |class: usize| match Action::ALL.get(class) {
            Some((Action::AllocAt, ..)) => "alloc at",
            Some((Action::AllocVia, ..)) => "alloc via",
            Some((_, word, _)) => word,
            None => "alloc zeroed",
        };
        (0..CLASSES)
            .map(move |class| (name(class), self.answers[class]))
            .filter(|(_, answers)| *answers != [0; 2])
    }

    /// How often `action` was carried out.
    pub fn grants(&self, action: Action) -> u64 {
        self.answers[action as usize][0]
    }

    /// The allocations that were granted.
    pub fn granted(&self) -> u64 {
        let allocates = |class: &usize| Action::ALL.get(*class).is_none_or(|all| all.0.allocates());
        (0..CLASSES).filter(allocates).map(|class| self.answers[class][0]).sum()
    }

    pub fn add(&mut self, other: &Self) {
        let others = other.answers.as_flattened();
        self.answers.as_flattened_mut().iter_mut().zip(others).for_each(|(sum, more)| *sum += more);
        self.aligns = [0, 1].map(|index| self.aligns[index] | other.aligns[index]);
        self.gave_up += other.gave_up;
        self.fullest = self.fullest.max(other.fullest);
    }

    /// Every figure, for a copy in shared memory.
    pub fn words(&mut self) -> impl Iterator<Item = &mut u64> {
        self.answers
            .as_flattened_mut()
            .iter_mut()
            .chain(&mut self.aligns)
            .chain([&mut self.fullest, &mut self.gave_up])
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// Operations that reached the subject.
    pub ops: u64,
    pub counts: Counts,
    pub skipped: BTreeMap<Skip, u64>,
    /// Whether the subject declined the heap.
    pub declined: bool,
}

wire!(struct Tally { ops, counts, skipped, declined });
