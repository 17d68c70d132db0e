//! The last chance of a subject that keeps growing: it is refused a mapping, and given time.

use std::time::{Duration, Instant};

use super::Probe;
use super::figures::Reclaim;
use crate::exec::{Instance, Step};
use crate::memory::{Allowance, Store, Usage};
use crate::model::Op;
use crate::sys;

/// How long a thread of the subject's own gets to give memory back.
const WAIT: Duration = Duration::from_millis(1500);
const POLL: Duration = Duration::from_millis(5);
/// So many blocks are asked for to get the subject to call its store.
const MOST_BLOCKS: usize = 4096;

/// A subject that held `at_first` before the rounds of `ops`, and has grown since.
pub(super) struct Grown<'a> {
    pub store: &'static dyn Store,
    pub ops: &'a [Op],
    pub at_first: Usage,
    /// Whether it is its reserved addresses that were seen to grow, and not its accessible bytes.
    pub is_reserved: bool,
}

impl Grown<'_> {
    fn growth(&self) -> usize {
        let grown = self.store.usage().since(self.at_first);
        if self.is_reserved { grown.reserved } else { grown.accessible }
    }

    /// The largest request of the workload that is at most `limit`.
    fn largest_request(&self, limit: usize) -> usize {
        self.ops.iter().filter_map(|op| op.bytes()).filter(|&size| size <= limit).max().unwrap_or(0)
    }

    fn allow(&self, more: usize) {
        let quota = self.store.usage().accessible + more;
        self.store.set_allowance(Allowance { quota, ..self.store.allowance() });
    }

    fn wait_for_its_threads(&self, heap: &mut Instance, grown: usize) {
        let started = Instant::now();
        while self.growth() >= grown / 2 && started.elapsed() < WAIT && sys::has_foreign_threads() {
            std::thread::sleep(POLL);
            heap.show_progress();
        }
    }

    fn refuse_a_mapping(&self, heap: &mut Instance) -> Step {
        let size = self.largest_request(heap.quota()).max(1);
        let refused = self.store.refusals().all;
        self.allow(0);
        let mut probe = Probe::new(heap);
        while self.store.refusals().all == refused && probe.count() < MOST_BLOCKS {
            if !probe.take(size)? {
                break;
            }
        }
        probe.release().map(drop)
    }

    /// How much of half the growth it grants with no alignment, while it may map little more.
    fn granted_unaligned(&self, heap: &mut Instance, grown: usize) -> Step<usize> {
        let page = sys::platform::page_size();
        let is_over_aligned = self.ops.iter().any(|op| op.fields().align.bytes() > page);
        if !is_over_aligned || heap.contract().max_size < page {
            return Ok(0);
        }
        self.allow(grown / 8);
        // An allocator may decline to split a large gap for a small request.
        let largest = (self.largest_request(grown / 8) / 4).max(page);
        let mut probe = Probe::new(heap);
        let mut granted = 0;
        for log2 in (page.ilog2()..=largest.ilog2()).rev() {
            let wanted = (grown / 2).max(1).saturating_sub(granted).div_ceil(1 << log2);
            granted += probe.take_many(1 << log2, wanted)? << log2;
        }
        Ok(granted)
    }

    pub fn reclaim(&self, heap: &mut Instance) -> Step<Reclaim> {
        let grown = self.growth();
        // The gentle ways go first, as a subject may abort when it is refused.
        self.wait_for_its_threads(heap, grown);
        let mut reclaim = Reclaim { grown, still_grown: self.growth(), granted_unaligned: 0 };
        if reclaim.still_grown >= grown / 2 {
            reclaim.granted_unaligned = self.granted_unaligned(heap, grown)?;
        }
        if reclaim.still_grown >= grown / 2 && reclaim.granted_unaligned < grown / 2 {
            self.refuse_a_mapping(heap)?;
            reclaim.still_grown = self.growth();
        }
        Ok(reclaim)
    }
}
