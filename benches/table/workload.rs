//! Seeded allocate-and-free sequences, in the form that each contender takes.

use std::alloc::Layout;
use std::fmt::Write;

use heapfuzz::Trace;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const HEAP: usize = 64 << 10;
/// Enough that no branch predictor learns them.
const WORKLOADS: u64 = 500;
const OPERATIONS: usize = 256;

#[derive(Clone, Copy)]
pub enum Step {
    Alloc(Layout),
    /// Swaps this entry out of the list of live blocks.
    Free(usize),
}

pub struct Workload(pub Vec<Step>);

/// 256 steps each, 55% of them allocations of up to 256 bytes, one in `rare` of up to `largest`.
pub fn mixed(rare: u32, largest: usize) -> Vec<Workload> {
    let workload = |seed: u64| {
        let (mut random, mut live) = (Xoshiro256PlusPlus::seed_from_u64(seed), 0);
        let step = |_| {
            if live > 0 && random.random_ratio(45, 100) {
                live -= 1;
                return Step::Free(random.random_range(0..=live));
            }
            live += 1;
            let most = if random.random_ratio(1, rare) { largest } else { 256 };
            let (size, align) = (random.random_range(1..=most), 1 << random.random_range(0..4));
            Step::Alloc(Layout::from_size_align(size, align).expect("it is small"))
        };
        Workload((0..OPERATIONS).map(step).collect())
    };
    (0..WORKLOADS).map(workload).collect()
}

/// Allocates `live` blocks of up to 64 bytes, then replaces a random one `replacements` times.
pub fn churn(live: usize, replacements: usize) -> Workload {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut steps: Vec<Step> = Vec::new();
    for index in 0..live + replacements {
        steps.extend((index >= live).then(|| Step::Free(random.random_range(0..live))));
        steps.push(Step::Alloc(
            Layout::array::<u8>(random.random_range(1..=64)).expect("it is small"),
        ));
    }
    Workload(steps)
}

impl Workload {
    /// With the frees at the end, which every contender has to make.
    pub fn operations(&self) -> usize {
        2 * self.0.iter().filter(|step| matches!(step, Step::Alloc(_))).count()
    }

    /// The name of a freed block is used again, as an imported log's would be.
    pub fn trace(&self, heap: usize) -> Trace {
        let mut text = format!("heapfuzz-trace 1\nheap {heap}\n");
        let (mut live, mut spare): (Vec<usize>, Vec<usize>) = (Vec::new(), Vec::new());
        for step in &self.0 {
            match *step {
                Step::Alloc(layout) => {
                    live.push(spare.pop().unwrap_or(live.len()));
                    writeln!(
                        text,
                        "alloc b{} {} align {}",
                        live[live.len() - 1],
                        layout.size(),
                        layout.align()
                    )
                }
                Step::Free(index) => {
                    spare.push(live.swap_remove(index));
                    writeln!(text, "free b{}", spare[spare.len() - 1])
                }
            }
            .expect("a string takes any text");
        }
        text.parse().expect("the trace is valid")
    }

    pub fn model_ops(&self) -> Vec<globalalloc_model::Op> {
        let op = |step: &Step| match *step {
            Step::Alloc(layout) => {
                globalalloc_model::Op::Alloc { size: layout.size(), align: layout.align() }
            }
            Step::Free(index) => globalalloc_model::Op::Dealloc(index),
        };
        self.0.iter().map(op).collect()
    }
}
