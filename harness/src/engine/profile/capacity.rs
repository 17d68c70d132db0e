//! From the refusals of new heaps to the largest capacity that allows them all.

use heapfuzz_allocators::Contract;

use crate::model::{Align, Promises};

/// A heap of `total` bytes with blocks of so many `kinds` hands out no more than `bytes`.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    total: usize,
    kinds: usize,
    bytes: usize,
}

impl Bound {
    /// From the refusal of a block that costs `cost`, when the others cost `used`.
    pub fn new(costs: &Contract, total: usize, kinds: usize, used: usize, cost: usize) -> Self {
        let beyond_least = cost.saturating_sub(costs.cost(1, Align::ONE));
        Self { total, kinds, bytes: (used + 2 * beyond_least).saturating_mul(kinds) }
    }
}

pub(super) fn is_fixed(contract: &Contract) -> bool {
    contract.min_heap == contract.max_heap
}

/// The sum of the shares that are promised of a small, a middling and a large heap.
pub(super) fn score(contract: &Contract, large: usize) -> u64 {
    let share = |size: usize| {
        let size = size.max(contract.min_heap).max(1);
        contract.capacity(size, 1) as u64 * 4096 / size as u64
    };
    [large / 256, large / 16, large / 2].map(share).iter().sum()
}

/// `contract` with the best capacity within `bounds`. `large` is the largest heap that was measured.
pub(super) fn fitted(contract: Contract, bounds: &[Bound], large: usize) -> Contract {
    let none = contract.with_capacity_percent(0).with_capacity_bytes(0).with_heap_overhead(0);
    let on_large = bounds.iter().filter(|bound| bound.total >= large);
    let most = on_large.map(|bound| bound.bytes).fold(large, usize::min);
    if is_fixed(&contract) {
        return none.with_capacity_bytes(most);
    }
    // A heap may use no more than so many bytes, however large its region.
    let mut limits: Vec<usize> = bounds.iter().map(|bound| bound.bytes.min(most)).collect();
    limits.push(most);
    limits.sort_unstable();
    limits.dedup();
    let model = |limit: usize, percent: usize| {
        let model = none.with_capacity_percent(percent);
        let overhead = |bound: &Bound| {
            model.capacity(bound.total, 1).saturating_sub(bound.bytes).div_ceil(bound.kinds)
        };
        let overhead = bounds.iter().filter(|bound| bound.bytes < limit).map(overhead).max();
        model.with_capacity_bytes(limit).with_heap_overhead(overhead.unwrap_or(0))
    };
    let limits = limits.into_iter().filter(|&limit| limit > 0);
    let models = limits.flat_map(|limit| (1..=100).map(move |percent| model(limit, percent)));
    let best = models.max_by_key(|model| score(model, large));
    best.filter(|best| score(best, large) > 0).unwrap_or(none)
}

/// With room for the shapes and sizes that were not tried. A heap whose waste is not the same for
/// all of them gets more.
pub(super) fn with_margin(mut contract: Contract, is_regular: bool) -> Contract {
    let is_tight = is_regular && is_fixed(&contract);
    contract.capacity_bytes -= contract.capacity_bytes / if is_tight { 64 } else { 8 };
    if contract.capacity_percent > 0 {
        contract.heap_overhead = (2 * contract.heap_overhead + 32).next_multiple_of(16);
    }
    if contract.capacity_percent < 100 {
        contract.capacity_percent -= contract.capacity_percent.div_ceil(8);
    }
    if contract.capacity_percent == 0 && !is_fixed(&contract) {
        contract.capacity_bytes = 0;
        contract.heap_overhead = 0;
    }
    contract
}
