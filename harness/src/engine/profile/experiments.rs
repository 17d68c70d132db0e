//! Fixed scripts on new heaps, which show what a subject does. They judge nothing.

use std::time::Duration;

use heapfuzz_allocators::Contract;

use crate::error::Error;
use crate::exec::Effect;
use crate::model::{Align, BlockId, Limits, Op, Promises, Script, Shape};
use crate::oracle::leaks::largest_below;
use crate::oracle::{Depth, Note};
use crate::subject::Subject;
use crate::worker::{Job, Output, Remote};

/// Nothing is promised beyond what a heap of this size shows, unless the contract needs more.
const LARGE_HEAP: usize = 4 << 20;
/// A fill stops here, as each block may take as long as all before it.
pub(super) const MOST_BLOCKS: usize = 8192;
const LARGEST_ALIGN: usize = 4096;
const LARGEST_REMAINDER: usize = 512;

pub(super) struct Experiments {
    remote: Remote,
    timeout: Duration,
}

fn allocs(sizes: impl IntoIterator<Item = usize>) -> Vec<Op> {
    (0..).zip(sizes).map(|(block, size)| Op::alloc(block, size, Align::ONE)).collect()
}

fn is_done(note: &Note) -> bool {
    note.effect == Effect::Done
}

impl Experiments {
    pub fn new(subject: &Subject, timeout: Duration) -> Result<Self, Error> {
        Ok(Self { remote: Remote::new(subject)?, timeout })
    }

    fn contract(&self) -> Contract {
        *self.remote.subject.contract()
    }

    /// One note for each operation, up to a fault. That is left for the campaigns to find.
    fn run(&mut self, heap: Shape, ops: Vec<Op>) -> Result<Vec<Note>, Error> {
        let script = Script { heap, nearest: false, ops };
        let job = Job::Snapshot(script, usize::MAX, Depth::Blocks);
        Ok(match self.remote.run(&job, self.timeout)?.output {
            Output::Snapshot(snapshot) => snapshot.notes,
            _ => Vec::new(),
        })
    }

    fn grants_all(&mut self, heap: Shape, ops: Vec<Op>) -> Result<bool, Error> {
        let count = ops.len();
        Ok(self.run(heap, ops)?.iter().filter(|note| is_done(note)).count() == count)
    }

    pub fn grants(&mut self, heap: Shape, size: usize) -> Result<bool, Error> {
        self.grants_all(heap, allocs([size]))
    }

    /// A large heap that grants a block.
    pub fn large_heap(&mut self) -> Result<Option<Shape>, Error> {
        let contract = self.contract();
        let size = LARGE_HEAP
            .max(contract.min_heap.saturating_mul(4))
            .max(contract.heap_multiple.saturating_mul(64));
        let smaller = (0..size.ilog2()).map(|shift| size >> shift);
        for size in smaller.chain([size.saturating_mul(4)]) {
            let heap = contract.nearest(Shape { size, offset: 0 });
            if self.grants(heap, 1)? {
                return Ok(Some(heap));
            }
        }
        Ok(None)
    }

    /// The largest size up to `limit` that a new heap grants.
    pub fn largest_size(&mut self, heap: Shape, limit: usize) -> Result<usize, Error> {
        largest_below(limit.min(self.contract().max_size), |size| self.grants(heap, size))
    }

    /// The largest alignment that a new heap grants, with all below it.
    pub fn largest_align(&mut self, heap: Shape) -> Result<usize, Error> {
        let mut granted = 1;
        while granted < LARGEST_ALIGN.min(self.contract().max_align) {
            let align = Align::from_log2(granted.ilog2() as u8 + 1);
            if !self.grants_all(heap, (0..2).map(|block| Op::alloc(block, 1, align)).collect())? {
                break;
            }
            granted *= 2;
        }
        Ok(granted)
    }

    pub fn grants_realloc(&mut self, heap: Shape) -> Result<bool, Error> {
        let ops = vec![Op::alloc(0, 2, Align::ONE), Op::Realloc { block: 0, size: 1 }];
        self.grants_all(heap, ops)
    }

    pub fn grants_zeroed(&mut self, heap: Shape) -> Result<bool, Error> {
        let zeroed = Op::Alloc { block: 0, size: 1, align: Align::ONE, zeroed: true };
        Ok(self.grants_all(heap, vec![zeroed])?
            || self.grants_all(heap, vec![Op::Calloc { block: 0, count: 1, size: 1 }])?)
    }

    /// The offsets of a few blocks of `size`, lowest first.
    pub fn offsets(&mut self, heap: Shape, size: usize) -> Result<Vec<i64>, Error> {
        let notes = self.run(heap, allocs([size; 8]))?;
        let mut offsets: Vec<i64> =
            notes.iter().filter_map(|note| Some(note.block.as_ref()?.start)).collect();
        offsets.sort_unstable();
        Ok(offsets)
    }

    /// How many blocks of `size` a new heap grants, if it refuses one of the first `most`.
    pub fn fill(&mut self, heap: Shape, size: usize, most: usize) -> Result<Option<usize>, Error> {
        let notes = self.run(heap, allocs(std::iter::repeat_n(size, most.min(MOST_BLOCKS))))?;
        Ok(notes.iter().position(|note| note.effect == Effect::Refused))
    }

    /// For a subject that maps its memory: how many blocks of one byte it holds, if a far larger
    /// quota changes nothing. It is then likely to live in a static array.
    pub fn fixed_count(&mut self, quota: Shape) -> Result<Option<usize>, Error> {
        let Some(count) = self.fill(quota, 1, MOST_BLOCKS)? else { return Ok(None) };
        let larger =
            self.contract().nearest(Shape { size: quota.size.saturating_mul(16), ..quota });
        let is_fixed = larger.size > quota.size && self.fill(larger, 1, count + 1)? == Some(count);
        Ok(is_fixed.then_some(count))
    }

    /// The smallest remainder of a freed block that serves a request in a full heap. `costs` has
    /// the costs of blocks.
    pub fn min_split(&mut self, heap: Shape, costs: &Contract) -> Result<Option<usize>, Error> {
        let least = costs.cost(1, Align::ONE);
        let halves = (0..=heap.size.ilog2()).rev().flat_map(|power| [1 << power; 8]);
        let fill: Vec<usize> = halves.chain([1; 64]).collect();
        for remainder in (least..=least + LARGEST_REMAINDER).step_by(costs.granule.max(4)) {
            let size = (least + remainder).saturating_sub(costs.block_overhead).max(1);
            let mut ops = allocs([1, size].into_iter().chain(fill.iter().copied()));
            let (full, next) = (ops.len() - 1, ops.len() as BlockId);
            ops.push(Op::Free { block: 1 });
            ops.extend([next, next + 1].map(|block| Op::alloc(block, 1, Align::ONE)));
            match self.run(heap, ops)?.get(full..) {
                Some([last, _, one, other]) if !is_done(last) && is_done(one) => {
                    if is_done(other) {
                        return Ok(Some(remainder));
                    }
                }
                _ => break,
            }
        }
        Ok(None)
    }
}
