//! Mutation and crossover for libFuzzer, on operations instead of bytes.

use std::io;

use heapfuzz_allocators::Contract;

use super::moves::generate;
use super::rng::Rng;
use super::stand_in::stand_in;
use super::style::heap_shape;
use crate::exec::Instance;
use crate::format::{MAX_FUZZED_REGION, starts_as_trace};
use crate::model::{Align, Limits, Op, Script, Shape, Trace};
use crate::oracle::Runner;
use crate::sys::Shared;

/// An operation takes at least this many bytes.
const BYTES_PER_OP: usize = 2;

pub(crate) struct Mutator {
    contract: Contract,
    stand_in: Runner,
}

impl Mutator {
    pub fn new(contract: &Contract) -> io::Result<Self> {
        let contract = contract
            .with_max_heap(contract.max_heap.min(contract.min_heap.max(4 * MAX_FUZZED_REGION)));
        let heap = Instance::new(&stand_in(&contract), Shared::new()?, Shared::new()?)?;
        Ok(Self { contract, stand_in: Runner::new(heap)? })
    }

    /// A changed `input` of at most `max_len` bytes.
    pub fn mutate(&mut self, input: &[u8], max_len: usize, seed: u32) -> Vec<u8> {
        let rng = &mut Rng::new(seed.into(), 0);
        let mut script = decoded(input).fitted(&self.contract);
        let room = (max_len / BYTES_PER_OP).max(1);
        match rng.below(16) {
            _ if script.ops.is_empty() => script = self.fresh(rng, room),
            0 => script = self.fresh(rng, room),
            1..5 => script = self.insert(rng, &script, room),
            5 | 6 => script.heap = self.other_heap(rng, script.heap),
            _ => (0..rng.scaled(4)).for_each(|_| edit(rng, &mut script.ops)),
        }
        script.with_ops(script.ops.iter().copied()).encode(max_len)
    }

    /// A stretch of `second` spliced into `first`.
    pub fn cross(first: &[u8], second: &[u8], max_len: usize, seed: u32) -> Vec<u8> {
        let rng = &mut Rng::new(seed.into(), 0);
        let (mut script, donor) = (decoded(first), decoded(second));
        let shift = script.unused_block();
        let graft = donor.ops[stretch(rng, donor.ops.len())].iter().copied().map(|mut op| {
            op.block_mut().into_iter().for_each(|block| *block += shift);
            op
        });
        let at = rng.between(0, script.ops.len());
        let end = if rng.one_in(2) { at } else { script.ops.len() };
        script.ops.splice(at..end, graft);
        if rng.one_in(4) {
            script.heap = donor.heap;
        }
        script.with_ops(script.ops.iter().copied()).encode(max_len)
    }

    fn other_heap(&self, rng: &mut Rng, old: Shape) -> Shape {
        let new = heap_shape(rng, &self.contract);
        let shape = match rng.below(4) {
            0 => Shape { size: rng.near(old.size), ..old },
            1 => Shape { offset: new.offset, ..old },
            _ => new,
        };
        self.contract.nearest(Shape { size: shape.size.min(MAX_FUZZED_REGION), ..shape })
    }

    fn fresh(&mut self, rng: &mut Rng, room: usize) -> Script {
        let heap = self.other_heap(rng, Shape { size: 1024, offset: 0 });
        let length = rng.between(1, room.min(256));
        self.stand_in.generate(heap, |run| generate(run, rng, 0, length))
    }

    /// Lets the generator go on from some point of `script`, which then resumes.
    fn insert(&mut self, rng: &mut Rng, script: &Script, room: usize) -> Script {
        let at = if rng.one_in(3) { script.ops.len() } else { rng.below(script.ops.len()) };
        let (before, after) = script.ops.split_at(at);
        let length = rng.scaled(room.min(512));
        let mut grown = self.stand_in.generate(script.heap, |run| {
            before.iter().try_for_each(|&op| run.apply(op).map(drop))?;
            generate(run, rng, script.unused_block(), length)
        });
        grown.ops.extend(after);
        grown
    }
}

/// With a number of its own for each block, so that operations can be moved about.
fn decoded(input: &[u8]) -> Script {
    let script = Trace::from_bytes(input).script;
    if starts_as_trace(input) { script.with_ops(script.ops.iter().copied()) } else { script }
}

fn stretch(rng: &mut Rng, len: usize) -> std::ops::Range<usize> {
    let start = rng.below(len);
    start..len.min(start + rng.scaled(len - start))
}

fn edit(rng: &mut Rng, ops: &mut Vec<Op>) {
    if ops.is_empty() {
        return;
    }
    let (index, other) = (rng.below(ops.len()), rng.pick(ops));
    match rng.below(10) {
        0 | 1 => drop(ops.drain(stretch(rng, ops.len()))),
        2 => {
            let copy = ops[stretch(rng, ops.len())].to_vec();
            ops.splice(index..index, copy);
        }
        3 => {
            let moved = ops.remove(index);
            ops.insert(rng.between(0, ops.len()), moved);
        }
        4 => ops.insert(index, other.block().map_or(other, |block| Op::Free { block })),
        5 => {
            let most = rng.pick(&[4, 7, 13, 62]);
            let align = Align::from_log2(rng.between(0, most) as u8);
            ops[index..]
                .iter_mut()
                .find_map(Op::align_mut)
                .into_iter()
                .for_each(|old| *old = align);
        }
        _ => {
            let Some(size) = ops[index..].iter_mut().find_map(Op::size_mut) else { return };
            *size = match rng.below(6) {
                0 => rng.near(other.size().unwrap_or(*size)),
                1 => rng.near((*size).min(1 << 62).next_power_of_two()),
                2 => rng.scaled(size.saturating_mul(4).min(1 << 62)),
                3 => size.saturating_add(rng.few()),
                _ => size.saturating_sub(rng.few()),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::looks_like_text;

    #[test]
    fn inputs_fit_survive_encoding_and_use_the_whole_vocabulary() {
        let mut mutator = Mutator::new(&Contract::new()).unwrap();
        let (mut input, mut earlier, mut all_text) = (Vec::new(), Vec::new(), String::new());
        for seed in 0..3000 {
            let max_len = [400, 400, 400, 400, 64, 3][seed as usize / 100 % 6];
            let next = match seed % 8 {
                0 => Mutator::cross(&input, &earlier, max_len, seed),
                _ => mutator.mutate(&input, max_len, seed),
            };
            assert!(next.len() <= max_len && !looks_like_text(&next));
            let trace = Trace::from_bytes(&next);
            assert_eq!(Trace::from_bytes(&trace.script.encode(usize::MAX)), trace);
            all_text += &trace.to_string();
            earlier = std::mem::replace(&mut input, next);
        }
        for word in ["free", "realloc", "align", "zeroed", " at ", "extend", "region", "offset"] {
            assert!(all_text.contains(word), "no input has {word}");
        }
    }

    #[test]
    fn the_same_seed_gives_the_same_mutation() {
        let text = b"heapfuzz-trace 1\nheap 4K\nalloc a 8\nfree a\nalloc a 9\n";
        let mutate = |seed| Mutator::new(&Contract::new()).unwrap().mutate(text, 4096, seed);
        assert!((0..50).all(|seed| mutate(seed) == mutate(seed)));
        assert!((1..50).any(|seed| mutate(seed) != mutate(0)));
    }
}
