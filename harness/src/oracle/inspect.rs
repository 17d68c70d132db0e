//! Questions about the subject itself, apart from any trace.

use heapfuzz_allocators::Recovers;

use super::leaks::Probe;
use super::runner::Run;
use super::{Checked, Listing, Runner};
use crate::exec::{Effect, Step, Stop};
use crate::model::{Align, Limits, Op, Script, Shape};

/// Builds some heap that grants a block. False if none does.
fn grant_one(checked: &mut Checked) -> Step<bool> {
    for size in [64 << 10, 4 << 20, 1 << 10] {
        let shape = checked.heap.contract().nearest(Shape { size, offset: 0 });
        if checked.begin(shape)? && checked.apply(Op::alloc(0, 1, Align::ONE))? == Effect::Done {
            return Ok(true);
        } else if !checked.heap.least_isolation().allows_several_heaps() {
            break;
        }
    }
    Ok(false)
}

/// What a heap answers to `script`, and how much it has left afterwards.
fn behaviour(checked: &mut Checked, script: &Script) -> Step<Vec<(Effect, Option<usize>)>> {
    let mut answers = Vec::new();
    if checked.begin(script.heap)? {
        for &op in &script.ops {
            answers.push((checked.apply(op)?, checked.heap.free_bytes()));
        }
        checked.drain()?;
        answers.push((Effect::Done, Some(Probe::checked(checked).fill()?.release()?.bytes)));
    }
    Ok(answers)
}

impl Runner {
    /// Which checks the subject's hooks and contract switch on.
    pub fn list_checks(&mut self) -> Step<Listing> {
        self.guarded(|Run { checked, steady, .. }| {
            let (mut listing, contract) = (Listing::default(), *checked.heap.contract());
            if !grant_one(checked)? {
                return Ok(listing);
            }
            checked.describe(&mut listing)?;
            let can_empty = checked.drain()?;
            let may_have_threads = checked.heap.subject().is_sync;
            listing.add("threads", contract.threads, may_have_threads.then_some("threads=yes"));
            if checked.heap.store().is_some() {
                listing.add("loss without bound", can_empty, Some("reset"));
                return Ok(listing);
            } else if contract.frees && contract.recovers == Recovers::Steady {
                listing.always("loss without bound");
                listing.add("full recovery", false, Some("recovers=full"));
            } else {
                listing.add("full recovery", can_empty, Some("reset"));
            }
            let reuses = contract.frees && steady.reuses_blocks(checked)?;
            listing.add("leaks with a block kept live", reuses, Some("a heap that reuses blocks"));
            Ok(listing)
        })
    }

    /// Whether a later heap of this process answers `script` otherwise than the first did.
    /// `on_second` is called once the first has passed.
    pub fn keeps_state(&mut self, script: &Script, on_second: impl FnOnce()) -> Step<bool> {
        // Any other memory is reset with all the subject's state.
        if !self.checked.heap.takes_regions() || script.races() {
            return Ok(false);
        }
        let Ok(first) = self.guarded(|runner| behaviour(runner.checked, script)) else {
            return Ok(false);
        };
        on_second();
        match self.guarded(|runner| behaviour(runner.checked, script)) {
            Err(Stop::Fault(_)) => Ok(true),
            second => Ok(second? != first),
        }
    }
}
