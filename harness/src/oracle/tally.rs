//! What runs have done, which is what a clean result rests on.

use std::collections::BTreeMap;

use super::leaks::Excuse;
use crate::model::{Action, Op, Skip};
use crate::wire::wire;

/// Requests are counted by action, and zeroed allocations apart.
const CLASSES: usize = Action::ALL.len() + 1;
const ZEROED: usize = CLASSES - 1;

/// One figure for the requests that were granted, and one for those that were refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Answers {
    pub granted: u64,
    pub refused: u64,
}

wire!(struct Answers { granted, refused });

/// The figures that add up over a campaign.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    /// By class.
    answers: [Answers; CLASSES],
    /// The alignments, as sets of bits.
    pub aligns: Answers,
    /// The most that live blocks have taken of a heap, in thousandths.
    pub fullest: u64,
    /// The runs in which a small block was proved to take the whole of a large one that was freed.
    pub reused_whole: u64,
    /// By excuse, the runs that needed it.
    excused: [u64; Excuse::ALL.len()],
}

wire!(struct Counts { answers, aligns, fullest, reused_whole, excused });

impl Counts {
    pub const WORDS: usize = 2 * (CLASSES + 1) + 2 + Excuse::ALL.len();

    #[inline(always)]
    pub fn note(&mut self, op: &Op, refused: bool) {
        let (class, log2) = match *op {
            Op::Alloc { align, zeroed, .. } => (if zeroed { ZEROED } else { 0 }, align.log2()),
            other => (other.fields().action as usize, other.fields().align.log2()),
        };
        if refused {
            self.answers[class].refused += 1;
            self.aligns.refused |= 1 << (log2 % 64);
        } else {
            self.answers[class].granted += 1;
            self.aligns.granted |= 1 << (log2 % 64);
        }
    }

    /// For the counts of one run, which needs an excuse once however often it comes up.
    pub fn note_excuse(&mut self, excuse: Excuse) {
        self.excused[excuse as usize] = 1;
    }

    pub fn excused(&self, excuse: Excuse) -> u64 {
        self.excused[excuse as usize]
    }

    /// Each operation that was asked for, with its grants and refusals.
    pub fn by_operation(&self) -> impl Iterator<Item = (&'static str, Answers)> {
        let name = |class: usize| match Action::ALL.get(class) {
            Some((Action::AllocAt, ..)) => "alloc at",
            Some((Action::AllocVia, ..)) => "alloc via",
            Some((Action::Touching, ..)) => "region touching",
            Some((_, word, _)) => word,
            None => "alloc zeroed",
        };
        (0..CLASSES)
            .map(move |class| (name(class), self.answers[class]))
            .filter(|(_, answers)| *answers != Answers::default())
    }

    /// How often `action` was carried out.
    pub fn grants(&self, action: Action) -> u64 {
        self.answers[action as usize].granted
    }

    /// The allocations that were granted.
    pub fn granted(&self) -> u64 {
        let allocates = |class: &usize| Action::ALL.get(*class).is_none_or(|all| all.0.allocates());
        (0..CLASSES).filter(allocates).map(|class| self.answers[class].granted).sum()
    }

    pub fn add(&mut self, other: &Self) {
        for (sum, more) in self.answers.iter_mut().zip(other.answers) {
            sum.granted += more.granted;
            sum.refused += more.refused;
        }
        for (sum, more) in self.excused.iter_mut().zip(other.excused) {
            *sum += more;
        }
        self.aligns.granted |= other.aligns.granted;
        self.aligns.refused |= other.aligns.refused;
        self.reused_whole += other.reused_whole;
        self.fullest = self.fullest.max(other.fullest);
    }

    /// Every figure, for a copy in shared memory.
    pub fn words(&mut self) -> impl Iterator<Item = &mut u64> {
        let answers = self.answers.iter_mut().chain([&mut self.aligns]);
        answers
            .flat_map(|answers| [&mut answers.granted, &mut answers.refused])
            .chain([&mut self.fullest, &mut self.reused_whole])
            .chain(&mut self.excused)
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
    /// Whether memory was still being lost when the budget for proving it ran out.
    pub is_unsettled: bool,
}

wire!(struct Tally { ops, counts, skipped, declined, is_unsettled });

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// The names are keys in JSON, so one that came twice would hide the other's figures.
    #[test]
    fn each_class_has_a_name_of_its_own() {
        let answers = [Answers { granted: 1, refused: 0 }; CLASSES];
        let counts = Counts { answers, ..Counts::default() };
        let names: BTreeSet<&str> = counts.by_operation().map(|(name, _)| name).collect();
        assert_eq!(names.len(), CLASSES);
    }
}
