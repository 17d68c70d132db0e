//! What the probes measure. They draw no conclusion; [`judge`](super::judge) does.

use crate::memory::Usage;

/// What a fill obtained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Obtained {
    pub bytes: usize,
    pub largest: usize,
    pub blocks: usize,
}

/// One measurement. A leak is reported only if each that applies says so.
#[derive(Clone, Copy)]
pub(crate) enum Figures<'a> {
    Refill(&'a Refill),
    FreedBlocks(&'a [FreedBlock]),
    Counts(&'a Counts),
    Decline(&'a Decline),
    Dry(&'a Dry),
    /// The workload that ran a heap dry, on a larger heap and for longer.
    LargerHeap {
        ran_dry: bool,
    },
    Growth(&'a Growth),
    Reclaim(&'a Reclaim),
}

/// A drained heap that has refused what a fresh one granted, filled with all that it still gives.
#[derive(Clone, Default)]
pub(crate) struct Refill {
    pub fresh: Obtained,
    pub now: Obtained,
    /// The least room between two blocks.
    pub header: usize,
    /// By region, how much lower its highest block ends than in the fresh heap.
    pub tails: Vec<usize>,
    /// How many extensions and regions it took after its first request.
    pub late_growths: usize,
    /// The sizes of all its extensions.
    pub extensions: Vec<usize>,
    /// Whether it refuses nothing if it was filled and emptied before the trace.
    pub recovers_once_grown: bool,
    /// Whether its contract lets it leave neighbours apart.
    pub may_split: bool,
}

/// A block that the trace freed, and that no later request got a byte of.
#[derive(Clone, Copy)]
pub(crate) struct FreedBlock {
    /// The length of the stretch around it that no request got a byte of.
    pub unreached: usize,
    /// The least distance between two blocks of its size.
    pub stride: usize,
}

/// What an empty heap says that it has free, by one of its counts or its walk.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub fresh: usize,
    pub drained: usize,
    /// The same two, once each has been filled and emptied.
    pub fresh_reused: usize,
    pub drained_reused: usize,
    /// Whether the heap has been given more bytes.
    pub has_grown: bool,
}

/// What a heap still gives after more and more rounds of a workload, twice as many each time.
#[derive(Clone, Default)]
pub(crate) struct Decline {
    pub left: Vec<Obtained>,
    pub header: usize,
    pub is_budget_spent: bool,
}

/// A heap that a repeated workload has run dry, or low.
#[derive(Clone, Copy)]
pub struct Dry {
    /// The bytes that it gave when new.
    pub fresh: usize,
    /// What it gives now.
    pub left: Obtained,
    /// The least room between two blocks.
    pub header: usize,
    /// Whether it is known to be many times as large as the workload.
    pub is_roomy: bool,
}

/// How much more a subject holds after some rounds than before the first.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sample {
    pub rounds: usize,
    pub grown: Usage,
    /// From its lowest block so far to its highest.
    pub reach: usize,
}

/// The memory of a subject that draws on a store, over the rounds of a workload.
#[derive(Clone, Default)]
pub(crate) struct Growth {
    /// Oldest first, and about an eighth of the rounds apart.
    pub earlier: Vec<Sample>,
    pub now: Sample,
    /// The rounds in which it grew.
    pub steps: usize,
    /// What its caches and its steps of growth may well come to.
    pub usual: Usage,
    /// How much of the growth the C library's malloc holds free.
    pub free_in_malloc: usize,
    /// Whether the store has run out, so that the growth cannot be followed further.
    pub is_store_spent: bool,
    /// The work done, in operations, and the least that shows a subject to have settled.
    pub work: u64,
    pub least_work: u64,
    pub is_budget_spent: bool,
}

/// A subject that kept growing, after it has been refused a mapping and given time.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reclaim {
    /// The growth before that, and after.
    pub grown: usize,
    pub still_grown: usize,
    /// What it then granted with no alignment, if its workload aligns blocks to more than a page.
    pub granted_unaligned: usize,
}
