//! Which bytes a leak has lost, and which operations lost them.

use super::diagnosis::{Diagnosis, Loss};
use super::reruns::{Reruns, first_count};
use crate::error::Error;
use crate::exec::Span;
use crate::model::{Kind, Script};
use crate::oracle::{Depth, Snapshot};
use crate::ranges::{difference, intersect, union};

/// Each loss takes several runs to find, so only the first few are charged in a short trace, and
/// only the first in a long one.
const CHARGED_LOSSES: usize = 8;
const SHORT_TRACE: usize = 256;

/// How a loss shows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ShownBy {
    /// The bytes are missing from the allocator's walk.
    Walk,
    /// The drained heap does not grant them.
    Requests,
}

/// Whether `seam` has a free range before it, and another or the region's end after it.
fn is_left_apart(shot: &Snapshot, seam: &Span) -> bool {
    let free = shot.free.as_deref().unwrap_or_default();
    let is_free_before = free.iter().any(|piece| piece.end == seam.start);
    let is_free_after = free.iter().any(|piece| piece.start == seam.end);
    let ends_region = shot.regions.iter().any(|region| region.end == seam.end);
    is_free_before && (is_free_after || ends_region)
}

/// Whether `span` is in the heap, but neither live nor free.
fn is_missing(shot: &Snapshot, span: &Span) -> bool {
    let in_heap = shot.regions.iter().any(|region| region.contains(&span.start));
    let live = shot.live.iter().map(|(_, live)| live);
    let reachable = union(shot.free.iter().flatten().chain(live).cloned());
    in_heap && !intersect(std::slice::from_ref(span), &reachable)
}

impl Reruns<'_> {
    /// The bytes that a fresh heap gives and the drained one does not, or else the seams in it.
    pub(super) fn lost_or_seams(&mut self, script: &Script) -> Result<Vec<Span>, Error> {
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
    pub(super) fn lost_in_first_round(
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
    pub(super) fn count_that_loses(
        &mut self,
        script: &Script,
        all: usize,
        span: &Span,
        depth: Depth,
    ) -> Result<usize, Error> {
        let is_seam = span.is_empty() || span.end - span.start <= self.header_size(script.heap)?;
        first_count(all, |count| {
            let shot = self.snapshot(script, count, depth)?.unwrap_or_default();
            Ok(if is_seam { is_left_apart(&shot, span) } else { is_missing(&shot, span) })
        })
    }

    /// Those of `bytes` that would be lost if the trace ended after `count` operations.
    fn lost_after(
        &mut self,
        script: &Script,
        count: usize,
        bytes: &[Span],
        shown_by: ShownBy,
    ) -> Result<Vec<Span>, Error> {
        let lost = union(match shown_by {
            ShownBy::Walk => match self.audit_after(script, count)? {
                Some(fault) if fault.kind == Kind::Leak => fault.bytes,
                _ => Vec::new(),
            },
            ShownBy::Requests => {
                let prefix = Script { ops: script.ops[..count].to_vec(), ..*script };
                self.lost_or_seams(&prefix.drained(self.remote.subject.contract()))?
            }
        });
        let others = difference(&lost, bytes);
        Ok(difference(&lost, &others))
    }

    /// Charges the lost bytes of the diagnosis to their operations, and gives the count of
    /// operations after which the first are lost.
    pub(super) fn charge_losses(
        &mut self,
        diagnosis: &mut Diagnosis,
        all: usize,
        shown_by: ShownBy,
    ) -> Result<Option<usize>, Error> {
        let script = &diagnosis.script.clone();
        let mut left = union(diagnosis.bytes.iter().cloned());
        let mut first = None;
        let most_losses = if all <= SHORT_TRACE { CHARGED_LOSSES } else { 1 };
        for _ in 0..most_losses {
            if left.is_empty() {
                break;
            }
            let mut count = first_count(all, |count| {
                Ok(!self.lost_after(script, count, &left, shown_by)?.is_empty())
            })?;
            let mut lost = self.lost_after(script, count, &left, shown_by)?;
            if lost.is_empty() {
                lost.clone_from(&left);
            }
            if shown_by == ShownBy::Requests {
                // The operation that doomed them may be an allocation whose free then loses them.
                count = self.count_that_loses(script, all, &lost[0], Depth::Obtainable)?;
            }
            if first.is_none_or(|first| count < first) {
                first = Some(count);
                diagnosis.focus = Some(lost[0].clone());
            }
            if let Some(op) = count.checked_sub(1) {
                let bytes = lost.iter().map(|span| (span.end - span.start) as usize).sum();
                diagnosis.charge(Loss { op, bytes });
            }
            left = difference(&left, &lost);
        }
        Ok(first)
    }
}
