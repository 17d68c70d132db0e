//! Mutation and crossover for libFuzzer, on operations instead of bytes.

use std::io;

use super::sketch::sketch;
use super::style::heap_shape;
use super::{Dice, Driver};
use crate::rig::Pulse;
use crate::run::Runner;
use crate::subject::Limits;
use crate::trace::{Align, MAX_FUZZED_REGION, Op, Script, Shape, starts_as_trace};
use crate::{Contract, Trace};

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
        Ok(Self { contract, stand_in: Runner::new(&sketch(&contract), Pulse::new()?)? })
    }

    /// A changed `input` of at most `max_len` bytes.
    pub fn mutate(&mut self, input: &[u8], max_len: usize, seed: u32) -> Vec<u8> {
        let dice = &mut Dice::new(seed.into(), 0);
        let mut script = decoded(input).fitted(&self.contract);
        let room = (max_len / BYTES_PER_OP).max(1);
        match dice.below(16) {
            _ if script.ops.is_empty() => script = self.fresh(dice, room),
            0 => script = self.fresh(dice, room),
            1..5 => script = self.insert(dice, &script, room),
            5 | 6 => script.heap = self.other_heap(dice, script.heap),
            _ => (0..dice.scaled(4)).for_each(|_| edit(dice, &mut script.ops)),
        }
        script.with_ops(script.ops.iter().copied()).encode(max_len)
    }

    /// A stretch of `second` spliced into `first`.
    pub fn cross(first: &[u8], second: &[u8], max_len: usize, seed: u32) -> Vec<u8> {
        let dice = &mut Dice::new(seed.into(), 0);
        let (mut script, donor) = (decoded(first), decoded(second));
        let shift = script.unused_block();
        let graft = donor.ops[stretch(dice, donor.ops.len())].iter().copied().map(|mut op| {
            op.block_mut().into_iter().for_each(|block| *block += shift);
            op
        });
        let at = dice.between(0, script.ops.len());
        let end = if dice.one_in(2) { at } else { script.ops.len() };
        script.ops.splice(at..end, graft);
        if dice.one_in(4) {
            script.heap = donor.heap;
        }
        script.with_ops(script.ops.iter().copied()).encode(max_len)
    }

    fn other_heap(&self, dice: &mut Dice, old: Shape) -> Shape {
        let new = heap_shape(dice, &self.contract);
        let shape = match dice.below(4) {
            0 => Shape { size: dice.near(old.size), ..old },
            1 => Shape { offset: new.offset, ..old },
            _ => new,
        };
        self.contract.nearest(Shape { size: shape.size.min(MAX_FUZZED_REGION), ..shape })
    }

    fn fresh(&mut self, dice: &mut Dice, room: usize) -> Script {
        let heap = self.other_heap(dice, Shape { size: 1024, offset: 0 });
        let length = dice.between(1, room.min(256));
        self.stand_in.rehearse(heap, |runner| Driver::new(runner, dice).run(length))
    }

    /// Lets the generator go on from some point of `script`, which then resumes.
    fn insert(&mut self, dice: &mut Dice, script: &Script, room: usize) -> Script {
        let at = if dice.one_in(3) { script.ops.len() } else { dice.below(script.ops.len()) };
        let (before, after) = script.ops.split_at(at);
        let length = dice.scaled(room.min(512));
        let mut grown = self.stand_in.rehearse(script.heap, |runner| {
            before.iter().try_for_each(|&op| runner.act(op).map(drop))?;
            Driver::new(runner, dice).after(script).run(length)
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

fn stretch(dice: &mut Dice, len: usize) -> std::ops::Range<usize> {
    let start = dice.below(len);
    start..len.min(start + dice.scaled(len - start))
}

fn edit(dice: &mut Dice, ops: &mut Vec<Op>) {
    if ops.is_empty() {
        return;
    }
    let (index, other) = (dice.below(ops.len()), dice.pick(ops));
    match dice.below(10) {
        0 | 1 => drop(ops.drain(stretch(dice, ops.len()))),
        2 => {
            let copy = ops[stretch(dice, ops.len())].to_vec();
            ops.splice(index..index, copy);
        }
        3 => {
            let moved = ops.remove(index);
            ops.insert(dice.between(0, ops.len()), moved);
        }
        4 => ops.insert(index, other.block().map_or(other, |block| Op::Free { block })),
        5 => {
            let most = dice.pick(&[4, 7, 13, 62]);
            let align = Align::from_log2(dice.between(0, most) as u8);
            ops[index..]
                .iter_mut()
                .find_map(Op::align_mut)
                .into_iter()
                .for_each(|old| *old = align);
        }
        _ => {
            let Some(size) = ops[index..].iter_mut().find_map(Op::size_mut) else { return };
            *size = match dice.below(6) {
                0 => dice.near(other.size().unwrap_or(*size)),
                1 => dice.near((*size).min(1 << 62).next_power_of_two()),
                2 => dice.scaled(size.saturating_mul(4).min(1 << 62)),
                3 => size.saturating_add(dice.few()),
                _ => size.saturating_sub(dice.few()),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::looks_like_text;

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
