//! Mutation and crossover for libFuzzer, on operations instead of bytes.

use super::edits::{
    MutateBytes, edit_a_few, limit_growth, renumbered, repeated, stretch, try_compared_size,
};
use super::moves::generate;
use super::rng::Rng;
use super::schedule::{Class, Cost, Schedule};
use super::stand_in::stand_in;
use super::style::heap_shape;
use crate::error::Error;
use crate::exec::Instance;
use crate::format::{MAX_FUZZED_REGION, starts_as_trace};
use crate::memory::Isolation;
use crate::model::{Limits, Op, Script, Shape, Trace};
use crate::oracle::Runner;
use crate::subject::Subject;
use crate::sys::Shared;

/// An operation takes at least this many bytes.
const BYTES_PER_OP: usize = 2;

/// After this many executions, half of the inputs are still made from nothing.
const EARLY_INPUTS: usize = 128;

#[derive(Clone, Copy)]
enum Change {
    Fresh,
    Insert,
    Heap,
    Repeat,
    ComparedSize,
    Edits,
}

pub(crate) struct Mutator {
    /// The subject, with heaps no larger than a fuzzer should try.
    target: Subject,
    /// The bytes of heap that cost as much as one byte of memory. Frames are never touched.
    unit: usize,
    stand_in: Runner,
    mutate_bytes: MutateBytes,
    schedule: Schedule,
    /// libFuzzer mutates an output again several times, and those stay in its class.
    last_output: Vec<u8>,
}

impl Mutator {
    pub fn new(subject: &Subject, mutate_bytes: MutateBytes) -> Result<Self, Error> {
        let mut target = subject.clone();
        let contract = &mut target.contract;
        contract.max_heap = contract.max_heap.min(contract.min_heap.max(4 * MAX_FUZZED_REGION));
        let contract = *contract;
        let heap = Instance::new(&stand_in(&target), Shared::new()?, Shared::new()?)?;
        Ok(Self {
            target,
            unit: if contract.addressable { 1 } else { contract.heap_multiple },
            stand_in: Runner::new(heap, Isolation::InProcess)?,
            mutate_bytes,
            schedule: Schedule::new(),
            last_output: Vec::new(),
        })
    }

    /// Tells what the last output cost to run.
    pub fn charge(&mut self, cost: Cost) {
        // What ran before the first mutation was the corpus.
        if !self.last_output.is_empty() {
            self.schedule.charge(cost);
        }
    }

    /// A changed `input` of at most `max_len` bytes.
    pub fn mutate(&mut self, input: &[u8], max_len: usize, seed: u32) -> Vec<u8> {
        let rng = &mut Rng::new(seed.into(), 0);
        let mut script = self.begin(rng, input);
        let room = (max_len / BYTES_PER_OP).clamp(1, self.schedule.class.most_ops());
        match self.choose(rng, &script) {
            Change::Fresh => script = self.fresh(rng, script.heap, room),
            Change::Insert => script = self.insert(rng, &script, room),
            Change::Heap => script.heap = self.other_heap(rng, script.heap),
            Change::Repeat => self.repeat(rng, &mut script, room),
            Change::ComparedSize => {
                try_compared_size(rng, &mut script.ops, MAX_FUZZED_REGION, self.mutate_bytes);
            }
            Change::Edits => edit_a_few(rng, &mut script.ops),
        }
        self.finish(rng, script, max_len)
    }

    /// A stretch of `second` spliced into `first`.
    pub fn cross(&mut self, first: &[u8], second: &[u8], max_len: usize, seed: u32) -> Vec<u8> {
        let rng = &mut Rng::new(seed.into(), 0);
        // libFuzzer crosses every other input, which is more often than it pays.
        if !rng.one_in(4) {
            return self.mutate(first, max_len, !seed);
        }
        let mut script = self.begin(rng, first);
        let donor = self.decoded(second);
        let shift = script.unused_block();
        let graft =
            donor.ops[stretch(rng, donor.ops.len())].iter().map(|&op| renumbered(op, shift));
        let at = rng.between(0, script.ops.len());
        let end = if rng.one_in(2) { at } else { script.ops.len() };
        script.ops.splice(at..end, graft);
        if rng.one_in(4) {
            script.heap = donor.heap;
        }
        self.finish(rng, script, max_len)
    }

    fn choose(&self, rng: &mut Rng, script: &Script) -> Change {
        // A young corpus has little to build on, and independent inputs cover more.
        let inputs = self.schedule.inputs.min(1 << 30) as usize;
        if script.ops.is_empty() || rng.below(EARLY_INPUTS + inputs) < EARLY_INPUTS {
            return Change::Fresh;
        }
        // The corpus keeps its smallest inputs, so the costly classes make more of their own.
        let (fresh, repeat) = match self.schedule.class {
            Class::Small | Class::Medium => (3, 1),
            Class::Long => (8, 8),
            Class::LargeHeap if script.heap.size <= Class::Medium.most_bytes() => (60, 0),
            Class::LargeHeap => (6, 0),
        };
        rng.weighted(&[
            (fresh, Change::Fresh),
            (3, Change::Insert),
            (2, Change::Heap),
            (repeat, Change::Repeat),
            (1, Change::ComparedSize),
            (6, Change::Edits),
        ])
    }

    /// Picks the class of the next output, and gives `input` cut down to it.
    fn begin(&mut self, rng: &mut Rng, input: &[u8]) -> Script {
        let is_from_corpus = input != self.last_output;
        if is_from_corpus {
            self.schedule.advance();
        }
        let mut script = self.target.fit(self.decoded(input));
        // An added region costs system calls in every run, and more than a small input's operations.
        if is_from_corpus && self.schedule.class == Class::Small && !rng.one_in(4) {
            script.ops.retain(|op| !matches!(op, Op::Region(..)));
        }
        self.cut_down(rng, &mut script);
        script
    }

    fn finish(&mut self, rng: &mut Rng, mut script: Script, max_len: usize) -> Vec<u8> {
        self.cut_down(rng, &mut script);
        self.last_output = script.with_ops(script.ops.iter().copied()).encode(max_len);
        self.last_output.clone()
    }

    /// With a number of its own for each block, so that operations can be moved about.
    fn decoded(&self, input: &[u8]) -> Script {
        // Decoding what the class has no room for would cost more than running the rest.
        let needed = self.schedule.class.most_ops().saturating_mul(4 * BYTES_PER_OP);
        if !starts_as_trace(input) {
            return Trace::from_bytes(&input[..needed.min(input.len())]).script;
        }
        let script = Trace::from_bytes(input).script;
        script.with_ops(script.ops.iter().copied())
    }

    fn largest_region(&self) -> usize {
        let beyond_least = self.schedule.class.most_bytes().saturating_mul(self.unit);
        beyond_least.saturating_add(self.target.contract.min_heap).min(MAX_FUZZED_REGION)
    }

    fn cut_down(&self, rng: &mut Rng, script: &mut Script) {
        let most_ops = self.schedule.class.most_ops();
        let largest = self.largest_region();
        if script.ops.len() > most_ops {
            script.ops.truncate(rng.between(most_ops / 2, most_ops));
        }
        // Always to the same size, because each new shape costs a witness.
        limit_growth(&mut script.ops, largest);
        if script.heap.size > largest {
            script.heap = self.target.contract.nearest(Shape { size: largest, offset: 0 });
        }
    }

    fn new_heap(&self, rng: &mut Rng) -> Shape {
        let largest = self.largest_region();
        let mut shapes = std::iter::repeat_with(|| heap_shape(rng, &self.target)).take(4);
        let mut shape = shapes.find(|shape| shape.size <= largest).unwrap_or_default();
        if self.schedule.class == Class::LargeHeap {
            let least = Class::Medium.most_bytes();
            let size = least * rng.scaled(MAX_FUZZED_REGION / least);
            let uneven = rng.pick(&[0, shape.size]);
            shape.size = MAX_FUZZED_REGION.min(size + uneven);
        }
        self.target.contract.nearest(shape)
    }

    fn other_heap(&self, rng: &mut Rng, old: Shape) -> Shape {
        let new = self.new_heap(rng);
        let shape = match rng.below(4) {
            0 => Shape { size: rng.near(old.size), ..old },
            1 => Shape { offset: new.offset, ..old },
            _ => new,
        };
        self.target.contract.nearest(Shape { size: shape.size.min(MAX_FUZZED_REGION), ..shape })
    }

    fn fresh(&mut self, rng: &mut Rng, old: Shape, room: usize) -> Script {
        let heap = if old.size > 0 && rng.one_in(4) { old } else { self.new_heap(rng) };
        let longest = if rng.one_in(2) { room } else { room.min(256) };
        let length = rng.between(longest.div_ceil(4), longest);
        self.stand_in.generate(heap, |run| generate(run, rng, 0, length))
    }

    /// Lets the generator go on from some point of `script`, which then resumes.
    fn insert(&mut self, rng: &mut Rng, script: &Script, room: usize) -> Script {
        let at = if rng.one_in(3) { script.ops.len() } else { rng.below(script.ops.len()) };
        let (before, after) = script.ops.split_at(at);
        let length = rng.scaled(room.min(512));
        let mut grown = self.stand_in.generate(script.heap, |run| {
            for &op in before {
                run.apply(op)?;
            }
            generate(run, rng, script.unused_block(), length)
        });
        grown.ops.extend(after);
        grown
    }

    /// Inserts one request many times over, on a heap with room for them if the class has one.
    fn repeat(&self, rng: &mut Rng, script: &mut Script, room: usize) {
        let length = rng.between(1, room);
        let size = rng.scaled(128).saturating_mul(self.unit).min(self.target.contract.max_size);
        let needed = size.saturating_mul(2 * length).min(MAX_FUZZED_REGION).next_power_of_two();
        if script.heap.size < needed {
            script.heap = self.target.contract.nearest(Shape { size: needed, offset: 0 });
        }
        let at = rng.scaled(script.ops.len() + 1) - 1;
        let ops = repeated(rng, size, script.unused_block(), length);
        script.ops.splice(at..at, ops);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::looks_like_text;

    #[test]
    fn inputs_fit_survive_encoding_and_use_the_whole_vocabulary() {
        let mut mutator =
            Mutator::new(&Subject::of::<heapfuzz_allocators::HoleList>("any"), |_, len, _| len)
                .unwrap();
        let (mut input, mut earlier, mut all_text) = (Vec::new(), Vec::new(), String::new());
        for seed in 0..3000 {
            let max_len = [400, 400, 400, 400, 64, 3][seed as usize / 100 % 6];
            let next = match seed % 8 {
                0 => mutator.cross(&input, &earlier, max_len, seed),
                _ => mutator.mutate(&input, max_len, seed),
            };
            mutator.charge(Cost { calls: 100, ..Cost::default() });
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
        let mutate = |seed| {
            Mutator::new(&Subject::of::<heapfuzz_allocators::HoleList>("any"), |_, len, _| len)
                .unwrap()
                .mutate(text, 4096, seed)
        };
        assert!((0..50).all(|seed| mutate(seed) == mutate(seed)));
        assert!((1..50).any(|seed| mutate(seed) != mutate(0)));
    }
}
