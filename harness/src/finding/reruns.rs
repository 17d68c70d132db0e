//! Running a finding's trace again, whole or in part, to see what the heap holds.

use std::time::Duration;

use crate::error::Error;
use crate::exec::{Fault, LastWords, Span};
use crate::model::{Kind, Limits, Script, Shape};
use crate::oracle::{Depth, RunOptions, Snapshot};
use crate::ranges::{difference, intersect, union};
use crate::worker::{Job, Output, Remote};

/// A process that has crashed gets this long to print its stack.
const STACK_TIME: Duration = Duration::from_secs(2);

/// A second fill is left out if it would take more blocks than this.
const BLOCKS_IN_SECOND_FILL: usize = 1024;

/// The count of operations at which `holds` turns true, given that it holds for `all`.
pub(super) fn first_count(
    all: usize,
    mut holds: impl FnMut(usize) -> Result<bool, Error>,
) -> Result<usize, Error> {
    let (mut low, mut high) = (0, all);
    while low < high {
        let middle = low.midpoint(high);
        if holds(middle)? {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    Ok(high)
}

/// Runs a script that crashes or hangs once more, this time with its stack.
pub(crate) fn last_words_of(
    remote: &mut Remote,
    script: &Script,
    kind: Kind,
    timeout: Duration,
) -> Result<Option<LastWords>, Error> {
    let timeout = if kind == Kind::Hang { timeout } else { timeout.max(STACK_TIME) };
    let done =
        remote.run_for_stack(&Job::Replay(script.clone(), RunOptions::SIGNATURE), timeout)?;
    Ok(done.fault.map(|fault| fault.last_words))
}

pub(super) struct Reruns<'a> {
    pub remote: &'a mut Remote,
    pub timeout: Duration,
}

impl Reruns<'_> {
    /// Falls back to asking less of a subject that does not survive the questions.
    pub(super) fn snapshot(
        &mut self,
        script: &Script,
        count: usize,
        depth: Depth,
    ) -> Result<Option<Snapshot>, Error> {
        for depth in [depth, Depth::Blocks] {
            let done =
                self.remote.run(&Job::Snapshot(script.clone(), count, depth), self.timeout)?;
            if let Output::Snapshot(mut shot) = done.output {
                if depth == Depth::Obtainable {
                    self.add_holes_lost_to_the_fill(script, count, &mut shot)?;
                }
                return Ok(Some(shot));
            }
        }
        Ok(None)
    }

    pub(super) fn passes(&mut self, script: &Script, options: RunOptions) -> Result<bool, Error> {
        self.remote.end_worker();
        Ok(self.remote.run(&Job::Replay(script.clone(), options), self.timeout)?.fault.is_none())
    }

    /// A fill's own large requests can make a faulty heap lose a hole, which an earlier operation
    /// would then be charged with. So a second fill starts at the size of what is missing.
    fn add_holes_lost_to_the_fill(
        &mut self,
        script: &Script,
        count: usize,
        shot: &mut Snapshot,
    ) -> Result<(), Error> {
        let Some(free) = &mut shot.free else { return Ok(()) };
        let seen = union(free.iter().chain(shot.live.iter().map(|(_, live)| live)).cloned());
        let len = |span: &Span| (span.end - span.start) as usize;
        let missing = difference(&shot.regions, &seen).iter().map(len).max().unwrap_or(0);
        let is_other_fill = free.iter().any(|piece| len(piece) > missing);
        let total: usize = shot.regions.iter().map(len).sum();
        if !is_other_fill || missing < total.div_ceil(BLOCKS_IN_SECOND_FILL) {
            return Ok(());
        }
        let second = self.snapshot(script, count, Depth::ObtainableUpTo(missing))?;
        let pieces = second.and_then(|shot| shot.free).unwrap_or_default();
        free.extend(
            pieces.into_iter().filter(|piece| !intersect(std::slice::from_ref(piece), &seen)),
        );
        free.sort_unstable_by_key(|piece| piece.start);
        Ok(())
    }

    pub(super) fn obtainable(&mut self, script: &Script, count: usize) -> Result<Vec<Span>, Error> {
        Ok(self
            .snapshot(script, count, Depth::Obtainable)?
            .and_then(|shot| shot.free)
            .unwrap_or_default())
    }

    pub(super) fn header_size(&mut self, heap: Shape) -> Result<i64, Error> {
        let heap =
            self.remote.subject.contract().nearest(Shape { size: heap.size.max(8192), ..heap });
        let script = Script { heap, ..Script::default() };
        Ok(self.snapshot(&script, 0, Depth::Header)?.map_or(0, |shot| shot.header as i64))
    }

    /// What an audit finds after the first `count` operations.
    pub(super) fn audit_after(
        &mut self,
        script: &Script,
        count: usize,
    ) -> Result<Option<Box<Fault>>, Error> {
        Ok(self.remote.run(&Job::AuditAfter(script.clone(), count), self.timeout)?.fault)
    }

    /// Whether a second heap in one process behaves differently from the first.
    pub(super) fn keeps_state(&mut self, script: &Script) -> Result<bool, Error> {
        self.remote.end_worker();
        self.remote.channel.progress.case.set(0);
        let done = self.remote.run(&Job::CompareHeaps(script.clone()), self.timeout)?;
        let died_in_second = done.fault.is_some() && self.remote.channel.progress.case.get() == 1;
        Ok(died_in_second || matches!(done.output, Output::KeepsState(true)))
    }
}
