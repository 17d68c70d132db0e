//! Counted evidence: the subject's free-byte count after every operation.

use std::ops::Range;

use super::{Evidence, Fault, Runner};
use crate::Kind;

#[derive(Default)]
pub(super) struct Counter {
    /// Free bytes, moving overhead and footprints together, which only growth may change. `None`
    /// if there is no counter, or once it has been wrong.
    sum: Option<usize>,
    /// The run goes on after a wrong count, to learn whether bytes are really lost.
    fault: Option<Box<Fault>>,
}

impl Counter {
    pub fn take_fault(&mut self) -> Option<Box<Fault>> {
        self.fault.take()
    }

    pub fn defer(&mut self, fault: Box<Fault>) {
        self.sum = None;
        self.fault.get_or_insert(fault);
    }

    pub fn has_failed(&self) -> bool {
        self.fault.is_some()
    }
}

impl Runner {
    /// Takes a new baseline for a heap that was built or has grown. The subject may leave any of
    /// the new bytes unused, and may now use some that it left before.
    pub(super) fn recount(&mut self) {
        if self.state.counter.has_failed() {
            return;
        }
        let Some((free, overhead)) = self.rig.counts() else { return };
        let accounted = self.shadow.bytes.wrapping_add(overhead);
        let before = self.state.counter.sum.replace(free.wrapping_add(accounted));
        let exact = self.state.has_footprints;
        let least = before.filter(|_| exact).map_or(0, |sum| sum.saturating_sub(accounted));
        let most = self.rig.total() - self.shadow.bytes;
        if !(least..=most).contains(&free) {
            self.miscounted(free, least..most + 1);
        }
    }

    #[inline(always)]
    pub(super) fn check_counter(&mut self) {
        let Some(sum) = self.state.counter.sum else { return };
        let Some((free, overhead)) = self.rig.counts() else { return };
        let most = self.rig.total() - self.shadow.bytes;
        if free > most {
            self.miscounted(free, 0..most + 1);
        } else if self.state.has_footprints {
            let predicted = sum.wrapping_sub(self.shadow.bytes).wrapping_sub(overhead);
            if free != predicted {
                self.miscounted(free, predicted..predicted.wrapping_add(1));
            }
        }
    }

    #[cold]
    pub(super) fn miscounted(&mut self, free: usize, right: Range<usize>) {
        let expected = match right.len() {
            1 => right.start.to_string(),
            _ if free < right.start => format!("at least {}", right.start),
            _ => format!("at most {}", right.end.wrapping_sub(1)),
        };
        let message = format!("the allocator counts {free} free bytes where there are {expected}");
        let fault = self.fault(Kind::WrongStats, message).seen_by(Evidence::Count(right));
        self.state.counter.defer(fault);
    }
}
