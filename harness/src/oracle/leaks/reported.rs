//! What a heap says of itself, against what it gives.

use std::ops::Range;

use super::figures::{Counts, Figures};
use super::{Probe, judged};
use crate::exec::{ByteCount, Evidence, Fault, Instance, Stage, Step};
use crate::model::Kind;
use crate::oracle::checked::Checked;
use crate::ranges;
use crate::text::counted;

/// What an empty heap says that it has free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reported {
    counted: Option<usize>,
    walked: Option<usize>,
    /// The bytes of the regions that it does not count as used.
    unused: Option<usize>,
}

impl Reported {
    pub fn read(heap: &mut Instance, scratch: &mut Vec<Range<usize>>) -> Self {
        let overhead = heap.overhead_bytes();
        let sum = |ranges: &[Range<usize>]| {
            ranges.iter().fold(overhead, |sum, range| sum.saturating_add(range.len()))
        };
        Self {
            counted: heap.free_bytes().map(|free| free.saturating_add(overhead)),
            unused: heap.totals().used.map(|used| heap.total().saturating_sub(used)),
            walked: heap.walk_free(scratch).then(|| sum(scratch)),
        }
    }
}

/// All can be had again from the heap that reported `drained`, and it has just been filled and
/// emptied. So a count or a walk that has not returned to its first value is wrong.
pub(super) fn check_reported(
    checked: &mut Checked,
    fresh: Reported,
    fresh_reused: Reported,
    drained: Reported,
) -> Step {
    let drained_reused = Reported::read(&mut checked.heap, &mut Vec::new());
    let (_, growth) = checked.heap.history();
    let has_grown = !growth.is_empty();
    let mut wrong = |figure: fn(Reported) -> Option<usize>| {
        let counts = Counts {
            fresh: figure(fresh).unwrap_or(0),
            drained: figure(drained).unwrap_or(0),
            fresh_reused: figure(fresh_reused).unwrap_or(0),
            drained_reused: figure(drained_reused).unwrap_or(0),
            has_grown,
        };
        judged(checked, Figures::Counts(&counts)).is_leak().then_some(counts)
    };
    if let Some(Counts { fresh, drained, .. }) = wrong(|reported| reported.counted) {
        return Err(miscounted(&checked.heap, ByteCount::Free, drained, fresh).into());
    }
    if let Some(Counts { fresh, drained, .. }) = wrong(|reported| reported.walked) {
        let message = format!(
            "with everything freed the walk shows {drained} free bytes, not the {fresh} that it \
             began with"
        );
        return Err(checked.heap.fault(Kind::WrongStats, message).into());
    }
    if let Some(Counts { fresh, drained, .. }) = wrong(|reported| reported.unused) {
        let total = checked.heap.total();
        return Err(
            miscounted(&checked.heap, ByteCount::Used, total - drained, total - fresh).into()
        );
    }
    Ok(())
}

fn miscounted(heap: &Instance, count: ByteCount, drained: usize, fresh: usize) -> Box<Fault> {
    let what = count.adjective();
    let message = format!(
        "with everything freed the allocator counts {drained} {what} bytes, not the {fresh} that \
         it began with"
    );
    let evidence = Evidence::Count(count, fresh..fresh + 1);
    heap.fault(Kind::WrongStats, message).seen_by(evidence)
}

/// Bytes missing from a walk are lost only if they cannot be had again. Else the walk is wrong.
pub(crate) fn confirm_walked_leak(
    checked: &mut Checked,
    mut fault: Box<Fault>,
) -> Step<Box<Fault>> {
    if fault.kind != Kind::Leak || fault.evidence != Evidence::Audit {
        return Ok(fault);
    }
    checked.drain_unchecked()?;
    checked.heap.status.set_stage(Stage::Probe);
    let mut probe = Probe::new(&mut checked.heap);
    let obtained = ranges::union(probe.fill_exactly(usize::MAX, &[])?.extents());
    probe.release()?;
    if ranges::intersect(&fault.bytes, &obtained) {
        let left_out = counted(fault.lost.take().unwrap_or(0), "byte");
        fault.kind = Kind::WrongStats;
        fault.is_left_out_of_walk = true;
        fault.message =
            format!("the walk and the footprints leave out {left_out} that the heap still has");
    }
    Ok(fault)
}
