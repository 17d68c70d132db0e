//! How much work a run puts into a leak.

#[derive(Clone, Copy, Default)]
pub(crate) struct Effort {
    /// For a leak that is already known: only its kind is wanted, not its figures or its proof.
    pub kind_only: bool,
    /// Among many cases, a steady leak that is slow to show is left to a shorter one.
    pub has_other_cases: bool,
    /// Whether to leave out the costly checks: the steady check on a full heap, and with a block
    /// kept live.
    pub quick: bool,
    /// Whether to leave out the rounds that look for loss without bound.
    pub skips_rounds: bool,
    /// Whether threads live on from one of those rounds to the next.
    pub keeps_threads: bool,
}

impl Effort {
    /// Among many cases the costly checks run on a sample, which depends only on the case. They
    /// repeat the operations many times, so short cases are picked more often.
    pub fn for_case(self, ops: u64, variety: usize) -> Self {
        let mixed = (ops << 32 ^ variety as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let is_picked = mixed.is_multiple_of(if ops <= 64 { 32 } else { 256 });
        Self { quick: self.quick || self.has_other_cases && !is_picked, ..self }
    }
}
