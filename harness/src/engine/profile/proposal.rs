//! A contract on trial, and how each counterexample weakens it.

use heapfuzz_allocators::{Contract, Fit, Placement, Reallocs};

use super::capacity::{self, Bound};
use super::measure::Measured;
use crate::model::{Align, Broken, Promises, Unusual};

/// How much room a fit is allowed to need. The contract gets twice the figures that held.
#[derive(Clone, Copy)]
struct Looseness {
    /// `min_split`, in halves of what was measured.
    halves: usize,
    margin_percent: usize,
}

/// From the tightest fit to the loosest.
const FITS: [Looseness; 8] = [
    Looseness { halves: 1, margin_percent: 0 },
    Looseness { halves: 2, margin_percent: 0 },
    Looseness { halves: 1, margin_percent: 13 },
    Looseness { halves: 1, margin_percent: 25 },
    Looseness { halves: 2, margin_percent: 25 },
    Looseness { halves: 2, margin_percent: 50 },
    Looseness { halves: 2, margin_percent: 100 },
    Looseness { halves: 4, margin_percent: 100 },
];

/// The promises join in this order, so that a counterexample is the fault of the newest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Stage {
    Nothing,
    Capacity,
    UnusualRequests,
    Fits,
    Placement,
    /// With all margins.
    Final,
}

pub(super) struct Proposal {
    pub stage: Stage,
    /// The strongest figures that have no counterexample.
    pub best: Contract,
    pub large: usize,
    bounds: Vec<Bound>,
    measured_bounds: usize,
    /// An index of [`FITS`].
    looseness: usize,
}

impl Proposal {
    pub fn new(Measured { contract, bounds, large }: Measured, has_capacity: bool) -> Self {
        let mut best = contract;
        if has_capacity {
            best = capacity::fitted(best, &bounds, large);
            best.promised_region = contract.min_heap.max(1);
            if contract.frees {
                best.max_exact_fit = contract.promised_size;
                best.fit = Fit::AnyGap;
            }
        }
        let measured_bounds = bounds.len();
        Self { stage: Stage::Nothing, best, large, bounds, measured_bounds, looseness: 0 }
    }

    /// Whether the gaps are known well enough to tell which one is chosen.
    pub fn has_tight_fit(&self) -> bool {
        self.best.fit == Fit::AnyGap && FITS[self.looseness].margin_percent == 0
    }

    /// The contract of this stage. Before the last it is stronger than the one that is printed.
    pub fn contract(&self) -> Contract {
        let mut contract = self.best;
        if self.stage >= Stage::Fits {
            let is_regular = self.bounds.len() == self.measured_bounds;
            contract = capacity::with_margin(contract, is_regular);
        } else {
            contract.max_exact_fit = 0;
            contract.fit = Fit::None;
        }
        if self.stage < Stage::UnusualRequests {
            contract.promised_align = 1;
            contract.promised_zeroed = false;
            contract.promised_reallocs = Reallocs::None;
        }
        if self.stage == Stage::Nothing {
            contract.capacity_percent = 0;
            contract.capacity_bytes = 0;
        }
        if self.stage == Stage::Final {
            contract.promised_region = contract.promised_region.saturating_mul(2);
        }
        if contract.promised_region > contract.capacity_bytes {
            contract.promised_region = usize::MAX;
        }
        if contract.fit != Fit::None {
            let Looseness { halves, margin_percent } = FITS[self.looseness];
            let times = if self.stage == Stage::Final { 2 } else { 1 };
            let remainder = contract.min_split.max(contract.min_block);
            contract.min_split = remainder * halves * times / 2;
            contract.fit_margin_percent = margin_percent * times;
        }
        contract
    }

    /// Promises nothing for sizes over `size`.
    pub fn limit_size(&mut self, size: usize) {
        self.best.promised_size = size;
    }

    /// `total` is the size of the heap. A counterexample that `is_rare` may have rarer ones behind
    /// it, so it costs more.
    pub fn weaken(&mut self, broken: Broken, total: usize, is_rare: bool) {
        match broken {
            Broken::Capacity { size, used, kinds, unusual } => {
                let align = match unusual {
                    Some(Unusual::Aligned(align)) => Align::new(align).unwrap_or(Align::ONE),
                    _ => Align::ONE,
                };
                // The alignment may be that of an earlier block, so the bound is the lesser.
                let cost = self.best.cost(size, if used == 0 { align } else { Align::ONE });
                self.add_bound(Bound::new(&self.best, total, kinds, used, cost), unusual);
            }
            Broken::ExactFit { size } => {
                self.best.max_exact_fit = 1 << size.ilog2() >> if is_rare { 4 } else { 1 };
            }
            Broken::Fit => {
                self.looseness += if is_rare { 3 } else { 1 };
                if self.looseness >= FITS.len() {
                    self.looseness = 0;
                    self.best.fit =
                        if self.best.fit == Fit::AnyGap { Fit::FreedBlock } else { Fit::None };
                }
            }
            Broken::Region => self.best.promised_region = (total + 1).next_power_of_two(),
            Broken::Placement => {
                self.best.placement = match self.best.placement {
                    Placement::FirstFit => Placement::BestFit,
                    _ => Placement::Any,
                };
            }
        }
    }

    /// An unusual request is left out of the promises, where it would cost the plain ones much.
    fn add_bound(&mut self, bound: Bound, unusual: Option<Unusual>) {
        self.bounds.push(bound);
        let (old, new) = (self.best, capacity::fitted(self.best, &self.bounds, self.large));
        let [before, after] = [old, new].map(|contract| capacity::score(&contract, self.large));
        let Some(unusual) = unusual.filter(|_| after < before - before / 16) else {
            self.best = new;
            return;
        };
        self.bounds.pop();
        match unusual {
            Unusual::Aligned(align) => self.best.promised_align = align / 2,
            Unusual::Zeroed => self.best.promised_zeroed = false,
            Unusual::Realloc if old.promised_reallocs == Reallocs::Any => {
                self.best.promised_reallocs = Reallocs::Shrinking;
            }
            Unusual::Realloc => self.best.promised_reallocs = Reallocs::None,
        }
    }

    /// For a subject whose counterexamples never end.
    pub fn give_up_capacity(&mut self) {
        self.bounds.push(Bound::new(&self.best, self.large, 1, 0, 0));
        self.best = capacity::fitted(self.best, &self.bounds, self.large);
    }
}
