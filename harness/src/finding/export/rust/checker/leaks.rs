//! Proofs that memory is lost.

use super::{Checked, Heap, layout_of};

impl Checked {
    // #if CALLS_expect_all
    /// Requests each size as often as its count says. A refused one gets another turn after the others.
    ///
    /// # Safety
    ///
    /// The sizes are within the allocator's contract.
    pub unsafe fn expect_all(&mut self, requests: &[(usize, usize)]) {
        let mut owed = requests.to_vec();
        let mut granted = Vec::new();
        while let Some(&(first, _)) = owed.iter().find(|(_, count)| *count > 0) {
            let before = granted.len();
            for (size, count) in &mut owed {
                let layout = layout_of(*size, 1);
                // SAFETY: the caller says so.
                let allocate = |heap: &mut _| unsafe { Heap::allocate(heap, layout) };
                while *count > 0 {
                    let Some(block) = self.request(*size, allocate) else { break };
                    granted.push((block, layout));
                    *count -= 1;
                }
            }
            assert!(granted.len() > before, "{first} bytes can no longer be had");
        }
        for (block, layout) in granted.into_iter().rev() {
            // SAFETY: it was granted above.
            unsafe { Heap::deallocate(&mut *self.heap, block, layout) };
        }
    }
    // #endif
    // #if CALLS_repeat || CALLS_repeat_within

    /// Each round frees all that it takes, so none may be refused more than the first.
    pub fn repeat(&mut self, rounds: usize, mut workload: impl FnMut(&mut Self)) {
        workload(self);
        let at_first = self.refusals;
        for round in 2..=rounds {
            self.refusals = 0;
            workload(self);
            assert!(self.refusals <= at_first, "the heap has run dry in round {round}");
        }
    }
    // #endif
}
