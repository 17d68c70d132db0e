//! What the experiments say of a subject, before any of it is put to the test.

use heapfuzz_allocators::{Contract, Reallocs};

use super::capacity::{Bound, is_fixed};
use super::costs;
use super::experiments::{Experiments, MOST_BLOCKS};
use crate::error::Error;
use crate::model::{Align, Limits, Promises, Shape};

const LARGEST_MIN_ALIGN: usize = 4096;

pub(super) struct Measured {
    /// With the costs, `min_align`, `min_split`, and the requests that are granted.
    pub contract: Contract,
    pub bounds: Vec<Bound>,
    /// The largest heap that was filled.
    pub large: usize,
}

/// `None` if no heap grants a block.
pub(super) fn measure(
    lab: &mut Experiments,
    start: Contract,
    has_capacity: bool,
) -> Result<Option<Measured>, Error> {
    let Some(heap) = lab.large_heap()? else { return Ok(None) };
    let largest = lab.largest_size(heap, heap.size)?;
    let (mut strides, mut bits) = (Vec::new(), LARGEST_MIN_ALIGN);
    for size in costs::sizes(largest) {
        let offsets = lab.offsets(heap, size)?;
        bits = offsets.iter().fold(bits, |bits, &offset| bits | offset as usize);
        strides.extend(costs::stride(&offsets).map(|stride| (size, stride)));
    }
    // Larger blocks of a heap that maps its memory lie as far apart as the chunks that it maps.
    strides.retain(|&(size, _)| has_capacity || size <= 1025);
    let mut contract = costs::fitted(start, &strides);
    contract.min_align = start.min_align.max(1 << bits.trailing_zeros());
    if !has_capacity {
        return Ok(Some(Measured { contract, bounds: Vec::new(), large: heap.size }));
    }

    // A size that only this heap's end has ruled out is no limit of the allocator's own.
    let is_own_limit = largest < heap.size / 8 || is_fixed(&start);
    contract.promised_size = if is_own_limit { largest } else { 1 << (largest / 2).max(1).ilog2() };
    contract.promised_align = lab.largest_align(heap)?;
    contract.promised_zeroed = lab.grants_zeroed(heap)?;
    if lab.grants_realloc(heap)? {
        contract.promised_reallocs = Reallocs::Any;
    }
    let size = contract.promised_size.saturating_mul(4).clamp(2 << 10, 64 << 10);
    let small = start.nearest(Shape { size: size.min(heap.size), offset: 0 });
    let small = if lab.grants(small, 1)? { small } else { heap };
    contract.min_split = lab.min_split(small, &contract)?.unwrap_or(0);

    let fillable =
        contract.cost(contract.promised_size, Align::ONE).saturating_mul(MOST_BLOCKS / 4);
    let large = start.nearest(Shape { size: heap.size.min(fillable), offset: 0 });
    contract.promised_blocks = most_blocks(lab, &contract, large)?;
    let bounds = bounds(lab, &contract, large)?;
    Ok(Some(Measured { contract, bounds, large: large.size }))
}

/// Some heaps have a table of blocks, in which each hole takes an entry too.
fn most_blocks(lab: &mut Experiments, costs: &Contract, heap: Shape) -> Result<usize, Error> {
    let Some(count) = lab.fill(heap, 1, MOST_BLOCKS)? else { return Ok(MOST_BLOCKS / 4) };
    let size = (4 * costs.cost(1, Align::ONE)).min(costs.promised_size);
    let is_a_table = costs.cost(size, Align::ONE) > costs.cost(1, Align::ONE)
        && lab.fill(heap, size, count + 1)?.is_none_or(|larger| larger >= count);
    Ok(if is_a_table { (count / 3).max(2) } else { count.max(2) })
}

fn bounds(lab: &mut Experiments, costs: &Contract, large: Shape) -> Result<Vec<Bound>, Error> {
    // Just under a power of two and off its boundary, a region is at its worst for most designs.
    let awkward = [large.size / 2, large.size / 32, large.size / 512]
        .map(|size| costs.nearest(Shape { size: size.saturating_sub(1).max(1), offset: 8 }));
    let mut heaps = [&[large][..], &awkward].concat();
    heaps.dedup();
    let mut bounds = Vec::new();
    for heap in heaps {
        let mut sizes = [1, 100, 513, 2049, 4097, heap.size / 100, heap.size / 9]
            .map(|size| size.clamp(1, costs.promised_size.max(1)))
            .to_vec();
        sizes.dedup();
        for size in sizes {
            let cost = costs.cost(size, Align::ONE);
            let most = (heap.size / cost + 2).min(costs.promised_blocks.saturating_add(1));
            // A size that is refused whatever the room says nothing of the capacity.
            if let Some(count) = lab.fill(heap, size, most)?
                && (count > 0 || lab.grants(Shape { size: large.size, ..heap }, size)?)
            {
                bounds.push(Bound::new(costs, heap.size, 1, count * cost, cost));
            }
        }
    }
    Ok(bounds)
}
