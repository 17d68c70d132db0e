//! From a fault to the operation that caused it, by running prefixes of the trace.

use std::time::Duration;

use super::Finding;
use super::diagnosis::{Diagnosis, position};
use crate::error::Error;
use crate::exec::{Evidence, Fault, Span, Stage};
use crate::model::{Kind, Limits, Op, Script, Shape};
use crate::oracle::{Depth, RaceRuns, RunOptions, Snapshot};
use crate::ranges::{difference, intersect, union};
use crate::worker::{Job, Output, Remote, SHORT_TIMEOUT};

/// Each loss takes several runs to find, so only the first few are charged in a short trace, and
/// only the first in a long one.
const CHARGED_LOSSES: usize = 8;
const SHORT_TRACE: usize = 256;

/// A process that has crashed gets this long to print its stack.
const STACK_TIME: Duration = Duration::from_secs(2);

/// A second fill is left out if it would take more blocks than this.
const BLOCKS_IN_SECOND_FILL: usize = 1024;

/// How often a race is run to tell how often it fails.
const RACE_RUNS: u32 = 100;

const MANY_RUNS: RunOptions = RunOptions { race_runs: RaceRuns::Many, ..RunOptions::SIGNATURE };
const ONE_RUN: RunOptions = RunOptions { race_runs: RaceRuns::Once, ..RunOptions::SIGNATURE };
/// To learn whether a leak needs threads to end.
const THREADS_KEPT: RunOptions = RunOptions { keeps_threads: true, ..MANY_RUNS };
/// To learn whether a fault needs the usable sizes to be believed.
const REQUESTED_BYTES_ONLY: RunOptions = RunOptions { ignores_usable_sizes: true, ..MANY_RUNS };

/// The count of operations at which `holds` turns true, given that it holds for `all`.
fn first_count(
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

struct Diagnoser<'a> {
    remote: &'a mut Remote,
    timeout: Duration,
}

impl Diagnoser<'_> {
    /// Falls back to asking less of a subject that does not survive the questions.
    fn snapshot(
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

    fn passes(&mut self, script: &Script, options: RunOptions) -> Result<bool, Error> {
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

    fn obtainable(&mut self, script: &Script, count: usize) -> Result<Vec<Span>, Error> {
        Ok(self
            .snapshot(script, count, Depth::Obtainable)?
            .and_then(|shot| shot.free)
            .unwrap_or_default())
    }

    fn header_size(&mut self, heap: Shape) -> Result<i64, Error> {
        let heap =
            self.remote.subject.contract().nearest(Shape { size: heap.size.max(8192), ..heap });
        let script = Script { heap, ..Script::default() };
        Ok(self.snapshot(&script, 0, Depth::Header)?.map_or(0, |shot| shot.header as i64))
    }

    /// The bytes that a fresh heap gives and the drained one does not, or else the seams in it.
    fn lost_or_seams(&mut self, script: &Script) -> Result<Vec<Span>, Error> {
        let unused = script.with_ops(script.ops.iter().copied().filter(|op| op.grows_heap()));
        let fresh = self.obtainable(&unused, unused.ops.len())?;
        let now = self.obtainable(script, script.ops.len())?;
        let lost = difference(&fresh, &union(now.iter().cloned()));
        if !lost.is_empty() {
            return Ok(lost);
        }
        let is_new = |seam: &i64| fresh.binary_search_by_key(seam, |piece| piece.start).is_err();
        Ok(now.iter().map(|piece| piece.start).filter(is_new).map(|seam| seam..seam).collect())
    }

    /// What one round of a steady workload loses at the block of operation `charged`. Bytes missing
    /// elsewhere may be in a cache, and short spans are headers.
    fn lost_in_first_round(
        &mut self,
        workload: &Script,
        charged: usize,
    ) -> Result<Vec<Span>, Error> {
        let mut places: Vec<Span> = Vec::new();
        for count in [charged, charged + 1] {
            let live = self.snapshot(workload, count, Depth::Blocks)?.unwrap_or_default().live;
            let own =
                live.into_iter().filter(|(block, _)| Some(*block) == workload.ops[charged].block());
            // Padding just after the block counts as its own.
            places.extend(own.map(|(_, span)| span.start..span.end + 8));
        }
        let (places, header) = (union(places), self.header_size(workload.heap)?);
        let mut lost = self.lost_or_seams(workload)?;
        lost.retain(|span| {
            span.end - span.start > header && intersect(std::slice::from_ref(span), &places)
        });
        Ok(lost)
    }

    /// The count of operations after which `span` is first neither live nor obtainable, or for a
    /// seam, first has separate free ranges on both sides.
    fn count_that_loses(
        &mut self,
        script: &Script,
        all: usize,
        span: &Span,
        depth: Depth,
    ) -> Result<usize, Error> {
        let is_seam = span.is_empty() || span.end - span.start <= self.header_size(script.heap)?;
        first_count(all, |count| {
            let shot = self.snapshot(script, count, depth)?.unwrap_or_default();
            let free = shot.free.unwrap_or_default();
            if is_seam {
                let (ends, starts) = (
                    |piece: &Span| piece.end == span.start,
                    |piece: &Span| piece.start == span.end,
                );
                let bounds = shot.regions.iter().any(|region| region.end == span.end);
                return Ok(free.iter().any(ends) && (bounds || free.iter().any(starts)));
            }
            let in_heap = shot.regions.iter().any(|region| region.contains(&span.start));
            let reachable =
                union(free.into_iter().chain(shot.live.into_iter().map(|(_, live)| live)));
            Ok(in_heap && !intersect(std::slice::from_ref(span), &reachable))
        })
    }

    /// Charges the lost bytes of the diagnosis to their operations, and gives the count of
    /// operations after which the first are lost. `walked` if a walk shows them missing.
    fn charge_losses(
        &mut self,
        diagnosis: &mut Diagnosis,
        all: usize,
        walked: bool,
    ) -> Result<Option<usize>, Error> {
        let (script, contract) = (&diagnosis.script, *self.remote.subject.contract());
        let (mut left, mut first) = (union(diagnosis.bytes.iter().cloned()), None);
        for _ in 0..if all <= SHORT_TRACE { CHARGED_LOSSES } else { 1 } {
            if left.is_empty() {
                break;
            }
            // Those of the bytes left that would be lost if the trace ended after `count` operations.
            let mut lost_after = |count: usize| {
                let lost = match walked {
                    true => self
                        .remote
                        .run(&Job::AuditAfter(script.clone(), count), self.timeout)?
                        .fault
                        .filter(|fault| fault.kind == Kind::Leak)
                        .map(|fault| fault.bytes)
                        .unwrap_or_default(),
                    false => self.lost_or_seams(
                        &Script { ops: script.ops[..count].to_vec(), ..*script }.drained(&contract),
                    )?,
                };
                let lost = union(lost);
                Ok::<_, Error>(difference(&lost, &difference(&lost, &left)))
            };
            let mut count = first_count(all, |count| Ok(!lost_after(count)?.is_empty()))?;
            let lost = Some(lost_after(count)?)
                .filter(|lost| !lost.is_empty())
                .unwrap_or_else(|| left.clone());
            if !walked {
                // The operation that doomed them may be an allocation whose free then loses them.
                count = self.count_that_loses(script, all, &lost[0], Depth::Obtainable)?;
            }
            if first.is_none_or(|first| count < first) {
                (first, diagnosis.focus) = (Some(count), Some(lost[0].clone()));
            }
            let bytes = lost.iter().map(|span| (span.end - span.start) as usize).sum();
            match diagnosis.losses.iter_mut().find(|(index, _)| index + 1 == count) {
                Some((_, sum)) => *sum += bytes,
                None => diagnosis.losses.extend(count.checked_sub(1).map(|index| (index, bytes))),
            }
            left = difference(&left, &lost);
        }
        diagnosis.losses.sort_unstable();
        Ok(first)
    }

    /// The count of operations after which the damage is there, if the fault itself does not say.
    fn count_that_harms(
        &mut self,
        fault: &Fault,
        diagnosis: &mut Diagnosis,
    ) -> Result<Option<usize>, Error> {
        let script = &diagnosis.script;
        let all = position(script, fault.stage).map_or(script.ops.len(), |index| index + 1);
        match (&fault.evidence, fault.kind) {
            _ if fault.stage == Stage::Build => Ok(Some(0)),
            (Evidence::Audit, Kind::Leak) if fault.stage != Stage::Probe => {
                self.charge_losses(diagnosis, all, true)
            }
            (Evidence::Audit, kind) if fault.stage != Stage::Probe => first_count(all, |count| {
                let done =
                    self.remote.run(&Job::AuditAfter(script.clone(), count), self.timeout)?;
                Ok(done.fault.is_some_and(|found| found.kind == kind))
            })
            .map(Some),
            (Evidence::Witness { .. }, _) => {
                diagnosis.bytes = self.lost_or_seams(script)?;
                match diagnosis.bytes.first() {
                    Some(seam) if seam.is_empty() => {
                        self.count_that_loses(script, all, seam, Depth::Obtainable).map(Some)
                    }
                    _ => self.charge_losses(diagnosis, all, false),
                }
            }
            (Evidence::Dry { .. }, _) => {
                if let Some(exit) = script.ops.iter().position(|op| matches!(op, Op::Exit(_)))
                    && self.remote.subject.memory().store().is_some()
                    && self.passes(script, THREADS_KEPT)?
                {
                    return Ok(Some(exit + 1));
                }
                let Some(charged) = diagnosis.guilty else { return Ok(None) };
                if self.remote.subject.memory().store().is_some() {
                    return Ok(Some(charged + 1));
                }
                diagnosis.bytes = self.lost_in_first_round(script, charged)?;
                match diagnosis.bytes.first() {
                    Some(span) => {
                        self.count_that_loses(script, all, span, Depth::Obtainable).map(Some)
                    }
                    None => Ok(Some(charged + 1)),
                }
            }
            (Evidence::Refusal, Kind::Leak) => {
                self.count_that_loses(script, all, &fault.bytes[0], Depth::Free).map(Some)
            }
            _ => Ok(diagnosis.guilty.map(|index| index + 1)),
        }
    }
}

fn keeps_state(remote: &mut Remote, script: &Script, timeout: Duration) -> Result<bool, Error> {
    remote.end_worker();
    remote.channel.progress.case.set(0);
    let done = remote.run(&Job::CompareHeaps(script.clone()), timeout)?;
    let died_in_second = done.fault.is_some() && remote.channel.progress.case.get() == 1;
    Ok(died_in_second || matches!(done.output, Output::KeepsState(true)))
}

/// Fills in the finding's diagnosis.
pub(crate) fn diagnose(
    remote: &mut Remote,
    finding: &mut Finding,
    timeout: Duration,
) -> Result<(), Error> {
    let Finding { fault, diagnosis, trace, message, remarks, .. } = finding;
    let died = matches!(fault.evidence, Evidence::Died { .. });
    let timeout = if fault.kind == Kind::Hang { timeout.min(5 * SHORT_TIMEOUT) } else { timeout };
    if died && fault.kind != Kind::Panic {
        let timeout = if fault.kind == Kind::Hang { timeout } else { timeout.max(STACK_TIME) };
        let again = remote
            .run_for_stack(&Job::Replay(trace.script.clone(), RunOptions::SIGNATURE), timeout)?;
        fault.output = again.fault.map_or_else(|| fault.output.clone(), |again| again.output);
    }
    if remote.subject.memory().store().is_some() && fault.stage != Stage::Build {
        let fresh = Diagnoser { remote, timeout }.snapshot(&trace.script, 0, Depth::Blocks)?;
        diagnosis.quota = fresh.and_then(|shot| shot.quota);
    }
    if trace.script.races() {
        let ops = &diagnosis.script.ops;
        let is_of_race = |op: &Op| matches!(op, Op::Race | Op::Join);
        let opening =
            diagnosis.guilty.and_then(|guilty| ops[..guilty].iter().rposition(is_of_race));
        // The calls of a race are made when it ends, and no one of them is to blame.
        diagnosis.guilty = opening.filter(|&index| ops[index] == Op::Race).or(diagnosis.guilty);
        // No two runs are alike, so none can show more than this one did.
        let runs = if fault.kind == Kind::Hang { RACE_RUNS / 10 } else { RACE_RUNS };
        let (job, mut failures) = (Job::Replay(trace.script.clone(), ONE_RUN), 0);
        for _ in 0..runs {
            failures +=
                u32::from(remote.run(&job, timeout.min(5 * SHORT_TIMEOUT))?.fault.is_some());
        }
        remarks.push(format!("This is a race: it failed in {failures} of {runs} runs. `replay` repeats it many times."));
        return Ok(());
    }
    diagnosis.keeps_state = keeps_state(remote, &trace.script, timeout)?;
    if diagnosis.keeps_state {
        *message = format!(
            "the allocator's init does not reset its globals, as a second heap in one process \
             behaves differently from the first. That may be all that is behind this: {message}"
        );
    }
    let mut diagnoser = Diagnoser { remote, timeout };
    let may_follow_from_writes = died || matches!(fault.kind, Kind::Clobbered | Kind::Overlap);
    diagnosis.needs_usable_sizes = may_follow_from_writes
        && fault.stage != Stage::Probe
        && diagnoser.passes(&trace.script, REQUESTED_BYTES_ONLY)?
        && !diagnoser.passes(&trace.script, RunOptions::SIGNATURE)?;
    let count = diagnoser.count_that_harms(fault, diagnosis)?;
    diagnosis.guilty = count.and_then(|count| count.checked_sub(1));
    diagnosis.guilty_heap = count == Some(0);

    let script = &diagnosis.script;
    let depth = if fault.evidence == Evidence::Audit || fault.kind != Kind::Leak {
        Depth::Free
    } else {
        Depth::Obtainable
    };
    // A loss that comes only in a later round is on no map of the first.
    let is_later = matches!(fault.evidence, Evidence::Dry { .. }) && diagnosis.bytes.is_empty();
    let shown = count.unwrap_or(script.ops.len());
    if let Some(guilty) = diagnosis.guilty.filter(|_| !is_later) {
        diagnosis.before = diagnoser.snapshot(script, guilty, depth)?;
    }
    if !is_later && (!died || count.is_none()) {
        diagnosis.after = diagnoser.snapshot(script, shown, depth)?;
    }
    let whole =
        if died { None } else { diagnoser.snapshot(script, script.ops.len(), Depth::Blocks)? };
    let fullest = whole.as_ref().or(diagnosis.after.as_ref()).or(diagnosis.before.as_ref());
    diagnosis.notes = fullest.map(|shot| shot.notes.clone()).unwrap_or_default();
    if fault.kind == Kind::Leak && diagnosis.notes.len() == script.ops.len() {
        diagnosis.counted_at_end = diagnosis.notes.last().and_then(|note| note.counted);
    }

    Ok(())
}
