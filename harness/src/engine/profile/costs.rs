//! From the distances between blocks to the keys that give their costs.

use heapfuzz_allocators::Contract;

use crate::model::{Align, Promises};

/// Small sizes densely, then those on both sides of the usual classes.
pub(super) fn sizes(largest: usize) -> impl Iterator<Item = usize> {
    let small = (1..=33).chain((36..=132).step_by(4).flat_map(|size| [size, size + 1]));
    let around = |power: usize| {
        [power - 15, power - 7, power, power + 1, power + power / 4 + 1, power + power / 2 + 1]
    };
    let large = (8..=15).flat_map(move |log2| around(1 << log2));
    small.chain(large).filter(move |&size| size <= largest)
}

/// The usual distance between neighbours. A few may lie in other pages or chunks.
pub(super) fn stride(offsets: &[i64]) -> Option<usize> {
    let mut strides: Vec<i64> = offsets.windows(2).map(|pair| pair[1] - pair[0]).collect();
    strides.sort_unstable();
    strides.get(strides.len().checked_sub(1)? / 3).map(|&stride| stride as usize)
}

fn gcd(one: usize, other: usize) -> usize {
    if other == 0 { one } else { gcd(other, one % other) }
}

/// `contract` with the costs that come closest to `strides`, by size, and are below none of them.
pub(super) fn fitted(contract: Contract, strides: &[(usize, usize)]) -> Contract {
    let min_block = strides.iter().map(|&(_, stride)| stride).min().unwrap_or(1);
    let common = strides.iter().fold(0, |common, &(_, stride)| gcd(common, stride)).max(1);
    let most_overhead = strides.iter().map(|&(size, stride)| stride.saturating_sub(size)).max();
    let overheads: Vec<usize> = (0..=most_overhead.unwrap_or(0).min(1 << 16)).collect();
    let model = |size_classes: usize, granule: usize| {
        let model = contract
            .with_min_block(min_block)
            .with_size_classes(size_classes)
            .with_granule(granule);
        let is_short = |&overhead: &usize| {
            let model = model.with_block_overhead(overhead);
            strides.iter().any(|&(size, stride)| model.cost(size, Align::ONE) < stride)
        };
        model.with_block_overhead(overheads.partition_point(is_short))
    };
    let excess = |model: &Contract| -> u64 {
        let excess = |&(size, stride): &(usize, usize)| {
            model.cost(size, Align::ONE) as u64 * 1024 / stride.max(1) as u64
        };
        strides.iter().map(excess).sum()
    };
    // Of equals the first wins, so the plainest come first.
    let granules = || [common].into_iter().chain((0..=12).map(|log2| 1 << log2));
    [0, 1, 2, 4, 8, 16, 32]
        .into_iter()
        .flat_map(|classes| granules().map(move |granule| model(classes, granule)))
        .min_by_key(excess)
        .unwrap_or(contract)
}
