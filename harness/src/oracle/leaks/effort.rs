//! How much work a run puts into a leak.

#[derive(Clone, Copy, Default)]
pub(crate) struct Effort {
    /// For a leak that is already known: only its kind is wanted, not its figures or its proof.
    pub kind_only: bool,
    /// In a campaign, a steady leak that is slow to show is left to a shorter case.
    pub has_other_cases: bool,
}
