//! What the subject's walks show, and whether that agrees with the shadow model.

use std::ops::Range;

use super::shadow::Shadow;
use crate::exec::{BLOCK, Evidence, Fault, Instance, Step};
use crate::model::Kind;
use crate::ranges;
use crate::text::counted;

#[derive(Default)]
pub(crate) struct Walks {
    pub free: Vec<Range<usize>>,
    /// The subject's own word, or else what new bytes did not show as free.
    pub overhead: Vec<Range<usize>>,
    lacks_overhead_walk: bool,
}

fn wrong_stats(heap: &Instance, message: String) -> Box<Fault> {
    heap.fault(Kind::WrongStats, message).seen_by(Evidence::Audit)
}

/// Walked ranges must be inside the heap, and apart from each other and from live blocks.
fn check_apart(heap: &Instance, shadow: &Shadow, walked: &[Range<usize>], what: &str) -> Step {
    let mut previous_end = 0;
    for range in walked {
        let shown = |flaw: &str| {
            wrong_stats(heap, format!("the walk shows {} as {what}, {flaw}", heap.place(range)))
        };
        if heap.arena.region_of(range).is_none() {
            return Err(shown("which is not inside the heap").into());
        } else if range.start < previous_end {
            let twice = range.start..range.end.min(previous_end);
            return Err(shown("and shows part of that twice").at(heap.span(&twice)).into());
        } else if shadow.meets(range)
            && let Some((block, shared)) = shadow.culprit(range)
        {
            let fault = shown(&format!("but block {BLOCK} is live there"));
            return Err(fault.naming(block).at(heap.span(&shared)).into());
        }
        previous_end = range.end;
    }
    Ok(())
}

impl Walks {
    pub fn reset(&mut self) {
        self.overhead.clear();
        self.lacks_overhead_walk = false;
    }

    /// Brings `free` up to date. False if the subject has no walk.
    pub fn refresh_free(&mut self, heap: &mut Instance, shadow: &Shadow) -> Step<bool> {
        let walked = heap.walk_free(&mut self.free);
        check_apart(heap, shadow, &self.free, "free").map(|()| walked)
    }

    /// Brings `overhead` up to date. False if the subject has no such walk.
    pub fn refresh_overhead(&mut self, heap: &mut Instance, shadow: &Shadow) -> Step<bool> {
        if !self.lacks_overhead_walk {
            self.lacks_overhead_walk = !heap.walk_overhead(&mut self.overhead);
            check_apart(heap, shadow, &self.overhead, "overhead")?;
        }
        Ok(!self.lacks_overhead_walk)
    }

    /// Free ranges, footprints and overhead must cover the regions exactly. It gives the free
    /// bytes, if the subject tells enough for that.
    pub fn check_cover(&mut self, heap: &mut Instance, shadow: &Shadow) -> Step<Option<usize>> {
        if !self.refresh_free(heap, shadow)? {
            return Ok(None);
        }
        let declared = self.refresh_overhead(heap, shadow)?;
        if !(shadow.has_footprints || declared && shadow.grants == 0) {
            return Ok(None);
        }
        let (free, overhead) = (&self.free, &self.overhead);
        let sum = |ranges: &[Range<usize>]| ranges.iter().map(Range::len).sum::<usize>();
        let is_free_too =
            |range: &&Range<usize>| !ranges::without((*range).clone(), free).eq([(*range).clone()]);
        if declared && let Some(both) = overhead.iter().find(is_free_too) {
            let message = format!("the walks show {} as overhead and as free", heap.place(both));
            return Err(wrong_stats(heap, message).at(heap.span(both)).into());
        } else if declared && sum(free) + sum(overhead) + shadow.bytes == heap.total() {
            return Ok(Some(sum(free)));
        }
        let missing: Vec<Range<usize>> = (heap.regions().iter())
            .flat_map(|region| shadow.gaps(region.clone()))
            .flat_map(|gap| ranges::without(gap, free))
            .flat_map(|unlisted| ranges::without(unlisted, overhead))
            .collect();
        let lost @ 1.. = sum(&missing) else { return Ok(Some(sum(free))) };
        let message =
            format!("{} went missing: neither live nor in the walk", counted(lost, "byte"));
        let mut fault = heap.fault(Kind::Leak, message).losing(lost).seen_by(Evidence::Audit);
        fault.bytes = missing.iter().map(|range| heap.span(range)).collect();
        Err(fault.into())
    }
}
