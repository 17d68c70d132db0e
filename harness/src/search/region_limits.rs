//! Regions of the sizes at which a heap's own limits lie: its largest, and around 2 and 4 GiB.
//!
//! Such a region costs little while it is left untouched. Some heaps write to all of theirs, so each
//! size is tried only if the last, which was at least a quarter as large, proved cheap.

use std::time::Duration;

use super::rng::Rng;
use crate::exec::{Effect, Step, Stop};
use crate::model::{Align, BlockId, Limits, Op, Shape};
use crate::oracle::{Checked, Runner};
use crate::sys::platform;

/// The first such case comes once the plain ones have had their turn.
const FIRST_CASE: u64 = 2000;
const CASES_BETWEEN: u64 = 1 << 16;
/// The exponents of the sizes, and those at which a field of 32 bits ends.
const STEPS: [u32; 9] = [12, 16, 20, 26, 28, 30, 31, 32, 33];
const WORD_ENDS: [u32; 2] = [31, 32];
/// Neither a block nor a region over this size is written whole by the harness.
const LARGEST_WRITTEN: usize = 32 << 20;
/// What one heap may cost, if a larger one is to follow.
const MOST_RESIDENT: usize = 32 << 20;
const MOST_TIME: Duration = Duration::from_millis(50);

pub(crate) fn is_case_for_limits(runner: &Runner, index: u64) -> bool {
    index % CASES_BETWEEN == FIRST_CASE && runner.checked.heap.takes_regions()
}

#[derive(Clone, Copy, PartialEq)]
enum Reply {
    Serves,
    /// It declines the region, or grants nothing from it.
    Refuses,
    /// A larger region would take too much memory or time, or the host does not tell.
    TooCostly,
}

fn own_time() -> Option<Duration> {
    platform::cpu_time(rustix::process::getpid())
}

fn alloc(run: &mut Checked, size: usize) -> Step<Option<BlockId>> {
    let block = run.heap.blocks().len() as BlockId;
    let effect = run.apply(Op::alloc(block, size, Align::ONE))?;
    Ok((effect == Effect::Done).then_some(block))
}

/// Takes as much of the heap as one block can, if that is too much to be written whole.
fn alloc_most(run: &mut Checked) -> Step<Option<BlockId>> {
    let total = run.heap.total();
    let most = run.heap.contract().max_size;
    for spared in [0, 256, 64 << 10, total / 16, total / 2 - 1, total / 2, total / 4 * 3] {
        let size = total.saturating_sub(spared);
        if size > LARGEST_WRITTEN
            && size <= most
            && let Some(block) = alloc(run, size)?
        {
            return Ok(Some(block));
        }
    }
    Ok(None)
}

/// Puts small blocks at both ends of the heap. False if it grants none at first.
fn use_both_ends(run: &mut Checked, small: usize) -> Step<bool> {
    let Some(first) = alloc(run, small)? else { return Ok(false) };
    if let Some(large) = alloc_most(run)? {
        alloc(run, small)?;
        run.apply(Op::Free { block: large })?;
        run.apply(Op::Free { block: first })?;
        alloc_most(run)?;
    }
    alloc(run, small)?;
    Ok(true)
}

struct Climb<'a> {
    runner: &'a mut Runner,
    small: usize,
    resident_at_first: Option<usize>,
}

impl Climb<'_> {
    fn nearest(&self, size: usize) -> usize {
        self.runner.checked.heap.contract().nearest(Shape { size, offset: 0 }).size
    }

    fn offer(&mut self, size: usize) -> Step<Reply> {
        let shape = Shape { size: self.nearest(size), offset: 0 };
        let is_vast = shape.size > LARGEST_WRITTEN;
        let time_before = own_time();
        let mut serves = false;
        let mut resident = None;
        let result = self.runner.run_unprobed(shape, |run| {
            serves = use_both_ends(run, self.small)?;
            resident = platform::resident_bytes();
            Ok(())
        });
        match result {
            // The host has no room for it.
            Err(Stop::Error(_)) if is_vast => return Ok(Reply::TooCostly),
            other => other?,
        }
        let resident = resident.or_else(platform::resident_bytes);
        let grown =
            resident.zip(self.resident_at_first).map(|(now, before)| now.saturating_sub(before));
        let spent = own_time().zip(time_before).map(|(now, before)| now.saturating_sub(before));
        let is_cheap = grown.is_some_and(|bytes| bytes <= MOST_RESIDENT)
            && spent.is_some_and(|time| time <= MOST_TIME);
        Ok(if is_vast && !is_cheap {
            Reply::TooCostly
        } else if serves {
            Reply::Serves
        } else {
            Reply::Refuses
        })
    }

    /// Closes in on the largest region that the heap takes. Its own header moves that off any
    /// round number.
    fn find_largest(&mut self, mut served: usize, mut refused: usize) -> Step {
        loop {
            let middle = self.nearest(served.midpoint(refused));
            if middle <= served || middle >= refused {
                return Ok(());
            }
            match self.offer(middle)? {
                Reply::Serves => served = middle,
                Reply::Refuses => refused = middle,
                Reply::TooCostly => return Ok(()),
            }
        }
    }

    fn offer_around(&mut self, size: usize, rng: &mut Rng) -> Step {
        self.offer(size - 8 * rng.between(1, 8))?;
        self.offer(size + 8 * rng.between(1, 8))?;
        self.offer(size + 8 * rng.scaled(2048))?;
        Ok(())
    }
}

/// Runs a few heaps in turn, from small to vast. The journal holds the last.
pub(crate) fn run_case_for_limits(runner: &mut Runner, seed: u64, index: u64) -> Step {
    let mut rng = Rng::new(seed, index);
    let small = rng.scaled(64).min(runner.checked.heap.contract().max_size);
    let most = runner.checked.heap.arena.span() / 2;
    let mut climb = Climb { runner, small, resident_at_first: platform::resident_bytes() };
    let mut largest_served = None;
    let mut last_size = 0;
    for exponent in STEPS {
        let size = climb.nearest(1usize.checked_shl(exponent).unwrap_or(usize::MAX).min(most));
        if size == last_size {
            continue;
        }
        last_size = size;
        match (climb.offer(size)?, largest_served) {
            (Reply::TooCostly, _) => break,
            (Reply::Refuses, Some(served)) => return climb.find_largest(served, size),
            (Reply::Refuses, None) if size > LARGEST_WRITTEN => break,
            (Reply::Refuses, None) => {}
            (Reply::Serves, _) => largest_served = Some(size),
        }
        if WORD_ENDS.contains(&exponent) && size > LARGEST_WRITTEN {
            climb.offer_around(size, &mut rng)?;
        }
    }
    Ok(())
}
