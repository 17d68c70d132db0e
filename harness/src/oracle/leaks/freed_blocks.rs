//! For `only_caches=yes`: each block that was freed can be had again, by some sequence of requests.
//!
//! A cache gives a block to a request of its size, and a quarantine after more frees. So the heap is
//! asked in both ways, and filled in between, for as long as that brings a block back.

use std::collections::BTreeMap;
use std::ops::Range;

use super::figures::{Figures, FreedBlock};
use super::judge::{Loss, Verdict};
use super::{Probe, judged};
use crate::exec::{Block, Effect, Evidence, Stage, Step};
use crate::model::{Align, Kind, Op, Script};
use crate::oracle::checked::Checked;
use crate::ranges;
use crate::text::counted;

/// So many frees are made to push a block out of a quarantine.
const FREES_PAST_A_QUARANTINE: usize = 4096;
/// So many blocks of one size are taken at a time, as a list allocator may look at each for each.
const MOST_TAKEN: usize = 4096;
/// So many different requests are followed, the smallest first.
const MOST_REQUESTS: usize = 16;
/// A heap gets this many chances in a row that bring nothing back.
const IDLE_PASSES: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Request {
    size: usize,
    align: Align,
}

impl Request {
    fn of(block: Block) -> Self {
        Self { size: block.size, align: block.align }
    }
}

/// What has been asked of the drained heap so far.
#[derive(Default)]
struct Search {
    /// The freed blocks that no later block has had a byte of, by address.
    missing: BTreeMap<usize, Block>,
    /// By address, the operation that last freed a block there.
    frees: BTreeMap<usize, usize>,
    /// All that has been granted since the drain.
    reached: Vec<Range<usize>>,
    /// The least distance between two blocks of each request.
    strides: BTreeMap<Request, usize>,
}

impl Search {
    fn forget_under(&mut self, bytes: &Range<usize>) {
        while let Some((&address, block)) = self.missing.range(..bytes.end).next_back()
            && block.bytes().end > bytes.start
        {
            self.missing.remove(&address);
        }
    }

    fn note_taken(&mut self, probe: &Probe<'_>) {
        for block in probe.blocks() {
            self.forget_under(&block.bytes());
            if self.reached.last() != Some(&block.bytes()) {
                self.reached.push(block.bytes());
            }
        }
    }

    fn note_stride(&mut self, probe: &Probe<'_>, request: Request) {
        let mut addresses: Vec<usize> = probe.blocks().map(Block::address).collect();
        addresses.sort_unstable();
        if let Some(least) = addresses.windows(2).map(|pair| pair[1] - pair[0]).min() {
            let stride = self.strides.entry(request).or_insert(least);
            *stride = least.min(*stride);
        }
    }

    fn requests(&self) -> Vec<Request> {
        let mut requests: Vec<Request> = self.missing.values().copied().map(Request::of).collect();
        requests.sort_unstable();
        requests.dedup();
        requests
    }

    fn is_missing(&self, request: Request) -> bool {
        self.missing.values().any(|&block| Request::of(block) == request)
    }

    /// Asks for blocks like the missing ones: many at once, and then one after another.
    fn ask_by_size(&mut self, probe: &mut Probe<'_>, request: Request) -> Step {
        while probe.count() < MOST_TAKEN && self.is_missing(request) {
            let wanted = probe.count().max(1);
            let taken = probe.take_many_aligned(request.size, request.align, wanted)?;
            self.note_taken(probe);
            if taken < wanted {
                break;
            }
        }
        self.note_stride(probe, request);
        probe.release()?;
        for _ in 0..FREES_PAST_A_QUARANTINE {
            if !self.is_missing(request)
                || probe.take_many_aligned(request.size, request.align, 1)? == 0
            {
                break;
            }
            self.note_taken(probe);
            probe.release()?;
        }
        Ok(())
    }

    /// A heap may turn to its last reserves only when all else is taken.
    fn ask_when_full(&mut self, probe: &mut Probe<'_>, requests: &[Request]) -> Step {
        probe.fill()?;
        for request in requests {
            probe.take_many_aligned(request.size, request.align, MOST_TAKEN)?;
        }
        self.note_taken(probe);
        probe.release().map(drop)
    }

    /// Gives the requests that it has followed.
    fn run(&mut self, probe: &mut Probe<'_>) -> Step<Vec<Request>> {
        let mut requests = self.requests();
        requests.truncate(MOST_REQUESTS);
        let mut idle_passes = 0;
        while idle_passes < IDLE_PASSES {
            let missing_before = self.missing.len();
            for &request in &requests {
                self.ask_by_size(probe, request)?;
            }
            requests.retain(|&request| self.is_missing(request));
            if requests.is_empty() {
                break;
            }
            self.ask_when_full(probe, &requests)?;
            idle_passes = if self.missing.len() < missing_before { 0 } else { idle_passes + 1 };
        }
        Ok(requests)
    }
}

/// Runs `script` on a new heap and drains it. It gives the blocks that were the last to have their
/// bytes.
fn last_owners(checked: &mut Checked, script: &Script) -> Step<Search> {
    let mut search = Search::default();
    let script = script.clone().drained(checked.heap.contract());
    let mut probe = Probe::checked(checked);
    if !probe.restart(script.heap, &[])? {
        return Ok(search);
    }
    for (index, &op) in script.ops.iter().enumerate() {
        if let Op::Free { block } = op
            && let Some(freed) = probe.heap.block(block)
        {
            search.frees.insert(freed.address(), index);
        }
        if probe.apply(op)? == Effect::Done
            && let Some(block) = op.block().and_then(|id| probe.heap.block(id))
            && block.size > 0
        {
            search.forget_under(&block.bytes());
            search.missing.insert(block.address(), block);
        }
    }
    Ok(search)
}

/// `script` has just run.
pub(crate) fn check_freed_blocks(checked: &mut Checked, script: &Script) -> Step {
    // Another run of a race may free other blocks.
    if script.races() || script.ops.iter().any(|op| matches!(op, Op::AllocAt { .. })) {
        return Ok(());
    }
    checked.heap.status.set_stage(Stage::Probe);
    let mut search = last_owners(checked, script)?;
    let followed = search.run(&mut Probe::checked(checked))?;
    let unreached = ranges::difference(checked.heap.regions(), &ranges::union(search.reached));
    let mut figures = Vec::new();
    let mut spans = Vec::new();
    let mut guilty = None;
    for &block in search.missing.values().filter(|&&block| followed.contains(&Request::of(block))) {
        let around = unreached.iter().find(|stretch| stretch.contains(&block.address()));
        let stride = search.strides.get(&Request::of(block)).copied().unwrap_or(block.size);
        figures.push(FreedBlock { unreached: around.map_or(0, Range::len), stride });
        guilty = guilty.or(search.frees.get(&block.address()).copied());
        spans.push(checked.heap.span(&block.bytes()));
    }
    let Verdict::Leak(Loss::Bytes(lost)) = judged(checked, Figures::FreedBlocks(&figures)) else {
        return Ok(());
    };
    let message = format!(
        "{} that the heap took back cannot be had again: not by its size, not after more frees, \
         and not from a full heap",
        counted(spans.len(), "block")
    );
    checked.heap.status.set_stage(Stage::End);
    let mut fault =
        checked.heap.fault(Kind::Leak, message).losing(lost).seen_by(Evidence::Dropped { guilty });
    fault.bytes = spans;
    Err(fault.into())
}
