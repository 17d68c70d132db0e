//! From a fault to the operation that caused it, by running prefixes of the trace.

use std::time::Duration;

use super::Finding;
use super::jobs::{Detail, Job};
use super::remote::{Remote, SHORT_PATIENCE};
use crate::ranges::{difference, intersect, union};
use crate::run::{Depth, Evidence, Fault, Note, Snapshot, Span, Stage};
use crate::subject::Limits;
use crate::trace::{Op, Script, Shape};
use crate::{Error, Kind};

/// What a report shows beyond the fault.
#[derive(Clone, Default)]
pub(crate) struct Diagnosis {
    /// The trace with its drain, or the workload that ran a heap dry.
    pub script: Script,
    /// Indexes `script.ops`.
    pub guilty: Option<usize>,
    /// Whether building the heap did the damage.
    pub guilty_heap: bool,
    /// The bytes concerned. An empty span is a seam between free neighbours.
    pub bytes: Vec<Span>,
    /// Those of them that the guilty operation is about, if not the first.
    pub focus: Option<Span>,
    pub notes: Vec<Note>,
    pub before: Option<Snapshot>,
    pub after: Option<Snapshot>,
    /// The free-byte count of the drained heap, for a leak.
    pub counted_at_end: Option<usize>,
}

impl Diagnosis {
    pub fn focus(&self) -> Option<&Span> {
        self.focus.as_ref().or(self.bytes.first())
    }

    /// What can be said without running anything.
    pub(super) fn bare(script: &Script, fault: &Fault) -> Self {
        let (script, guilty) = match &fault.evidence {
            Evidence::Dry { workload, guilty, .. } => (workload.clone(), *guilty),
            evidence => {
                let script = script.clone().drained();
                let index = position(&script, fault.stage).filter(|_| *evidence != Evidence::Audit);
                (script, index)
            }
        };
        let (guilty_heap, bytes) = (fault.stage == Stage::Build, fault.bytes.clone());
        Self { script, guilty, guilty_heap, bytes, ..Self::default() }
    }
}

/// The index of the operation at `stage`.
fn position(drained: &Script, stage: Stage) -> Option<usize> {
    match stage {
        Stage::Op(index) => Some(index).filter(|&index| index < drained.ops.len()),
        Stage::Drain(block) => drained.ops.iter().rposition(|&op| op == Op::Free { block }),
        _ => None,
    }
}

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

struct Examiner<'a> {
    remote: &'a mut Remote,
    patience: Duration,
}

impl Examiner<'_> {
    /// Falls back to asking less of a subject that does not survive the questions.
    fn snapshot(
        &mut self,
        script: &Script,
        count: usize,
        depth: Depth,
    ) -> Result<Option<Snapshot>, Error> {
        for depth in [depth, Depth::Blocks] {
            let done =
                self.remote.run(&Job::Snapshot(script.clone(), count, depth), self.patience)?;
            if done.snapshot.is_some() {
                return Ok(done.snapshot);
            }
        }
        Ok(None)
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

    /// What one round of a steady workload loses at the block of operation `blamed`. Bytes missing
    /// elsewhere may be in a cache, and short spans are headers.
    fn lost_in_first_round(
        &mut self,
        workload: &Script,
        blamed: usize,
    ) -> Result<Vec<Span>, Error> {
        let mut places: Vec<Span> = Vec::new();
        for count in [blamed, blamed + 1] {
            let live = self.snapshot(workload, count, Depth::Blocks)?.unwrap_or_default().live;
            let own =
                live.into_iter().filter(|(block, _)| Some(*block) == workload.ops[blamed].block());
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
            (Evidence::Audit, kind) if fault.stage != Stage::Probe => first_count(all, |count| {
                let done =
                    self.remote.run(&Job::AuditAfter(script.clone(), count), self.patience)?;
                Ok(done.fault.is_some_and(|found| found.kind == kind))
            })
            .map(Some),
            (Evidence::Witness { .. }, _) => {
                diagnosis.bytes = self.lost_or_seams(script)?;
                // Many operations may each have lost some; the first of them is the one named.
                let prefix = |count: usize| Script { ops: script.ops[..count].to_vec(), ..*script };
                let leaking = first_count(all, |count| {
                    let job = Job::Replay(prefix(count), Detail::Signature);
                    Ok(self
                        .remote
                        .run(&job, self.patience)?
                        .fault
                        .is_some_and(|found| found.kind == Kind::Leak))
                })?;
                let for_good = union(diagnosis.bytes.iter().cloned());
                let mut early = self.lost_or_seams(&prefix(leaking).drained())?;
                early.retain(|span| {
                    !span.is_empty() && difference(std::slice::from_ref(span), &for_good).is_empty()
                });
                diagnosis.focus = early.first().or(diagnosis.bytes.first()).cloned();
                let first = diagnosis.focus.as_ref();
                first
                    .map(|span| self.count_that_loses(script, all, span, Depth::Obtainable))
                    .transpose()
            }
            (Evidence::Dry { .. }, _) => {
                let Some(blamed) = diagnosis.guilty else { return Ok(None) };
                diagnosis.bytes = self.lost_in_first_round(script, blamed)?;
                match diagnosis.bytes.first() {
                    Some(span) => {
                        self.count_that_loses(script, all, span, Depth::Obtainable).map(Some)
                    }
                    None => Ok(Some(blamed + 1)),
                }
            }
            (Evidence::Refusal, Kind::Leak) => {
                self.count_that_loses(script, all, &fault.bytes[0], Depth::Free).map(Some)
            }
            _ => Ok(diagnosis.guilty.map(|index| index + 1)),
        }
    }
}

/// Fills in the finding's diagnosis.
pub(super) fn complete(
    remote: &mut Remote,
    finding: &mut Finding,
    patience: Duration,
) -> Result<(), Error> {
    let Finding { fault, diagnosis, trace, .. } = finding;
    let died = matches!(fault.evidence, Evidence::Died(_));
    let patience =
        if fault.kind == Kind::Hang { patience.min(5 * SHORT_PATIENCE) } else { patience };
    if died && fault.kind != Kind::Panic {
        let again = remote
            .run_for_stack(&Job::Replay(trace.script.clone(), Detail::Signature), patience)?;
        fault.output = again.fault.map_or_else(|| fault.output.clone(), |again| again.output);
    }
    let mut examiner = Examiner { remote, patience };
    let count = examiner.count_that_harms(fault, diagnosis)?;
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
        diagnosis.before = examiner.snapshot(script, guilty, depth)?;
    }
    if !is_later && (!died || count.is_none()) {
        diagnosis.after = examiner.snapshot(script, shown, depth)?;
    }
    let whole =
        if died { None } else { examiner.snapshot(script, script.ops.len(), Depth::Blocks)? };
    let fullest = whole.as_ref().or(diagnosis.after.as_ref()).or(diagnosis.before.as_ref());
    diagnosis.notes = fullest.map(|shot| shot.notes.clone()).unwrap_or_default();
    if fault.kind == Kind::Leak && diagnosis.notes.len() == script.ops.len() {
        diagnosis.counted_at_end = diagnosis.notes.last().and_then(|note| note.counted);
    }

    Ok(())
}
