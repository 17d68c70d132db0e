//! Sets of bytes as sorted lists of ranges.

use std::ops::Range;

/// Sorts the ranges, and joins those that touch.
pub(crate) fn union<T: Ord + Copy>(ranges: impl IntoIterator<Item = Range<T>>) -> Vec<Range<T>> {
    let mut ranges: Vec<Range<T>> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, joined| {
        let touches = next.start <= joined.end;
        if touches {
            joined.end = joined.end.max(next.end);
        }
        touches
    });
    ranges
}

/// The parts of `range` outside `holes`, which are sorted and do not overlap.
pub(crate) fn without<T: Ord + Copy>(
    range: Range<T>,
    holes: &[Range<T>],
) -> impl Iterator<Item = Range<T>> {
    let mut holes = holes[holes.partition_point(|hole| hole.end <= range.start)..].iter();
    let mut start = range.start;
    std::iter::from_fn(move || {
        while start < range.end {
            let hole = holes.next().cloned().unwrap_or(range.end..range.end);
            let part = start..hole.start.min(range.end);
            start = start.max(hole.end);
            if !part.is_empty() {
                return Some(part);
            }
        }
        None
    })
}

/// The parts of `ranges` outside `holes`, which are sorted and do not overlap.
pub(crate) fn difference<T: Ord + Copy>(ranges: &[Range<T>], holes: &[Range<T>]) -> Vec<Range<T>> {
    ranges.iter().flat_map(|range| without(range.clone(), holes)).collect()
}

/// Whether any of `ranges` meets `others`, which are sorted and do not overlap.
pub(crate) fn intersect<T: Ord + Copy>(ranges: &[Range<T>], others: &[Range<T>]) -> bool {
    difference(ranges, others) != ranges
}
