//! Which addresses a subject has mapped. It never allocates, so a signal handler can use it.

use std::ops::Range;

/// With a gap after each, the kernel's default limit allows about twice as many.
const MAX_MAPPINGS: usize = 15_000;
/// A table that is full may still be cut into so many more by giving pages back.
const SPARE_MAPPINGS: usize = 15_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Access {
    Reserved,
    Accessible,
    /// Accessible, but so vast that little of it can be meant for use, like a table of all pages.
    Sparse,
}

/// Mapped bytes, by their access.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Bytes {
    pub reserved: usize,
    pub accessible: usize,
    pub sparse: usize,
}

impl Bytes {
    pub fn total(self) -> usize {
        self.reserved + self.accessible + self.sparse
    }

    fn with(&mut self, access: Access) -> &mut usize {
        match access {
            Access::Reserved => &mut self.reserved,
            Access::Accessible => &mut self.accessible,
            Access::Sparse => &mut self.sparse,
        }
    }
}

pub(super) struct PageTable {
    /// Sorted, and joined where they touch and are alike.
    mappings: Vec<(Range<usize>, Access)>,
    pub bytes: Bytes,
}

impl PageTable {
    pub fn new() -> Self {
        Self {
            mappings: Vec::with_capacity(MAX_MAPPINGS + SPARE_MAPPINGS + 8),
            bytes: Bytes::default(),
        }
    }

    pub fn fullness(&self) -> f64 {
        self.mappings.len() as f64 / MAX_MAPPINGS as f64
    }

    pub fn is_full(&self) -> bool {
        self.mappings.len() >= MAX_MAPPINGS
    }

    pub fn has_no_room(&self) -> bool {
        self.mappings.len() >= MAX_MAPPINGS + SPARE_MAPPINGS
    }

    /// The longest runs whose access `is_wanted`, lowest first.
    pub fn runs(&self, is_wanted: impl Fn(Access) -> bool) -> impl Iterator<Item = Range<usize>> {
        let wanted = self.mappings.iter().filter(move |(_, access)| is_wanted(*access));
        let mut ranges = wanted.map(|(range, _)| range).peekable();
        std::iter::from_fn(move || {
            let mut run = ranges.next()?.clone();
            while let Some(next) = ranges.next_if(|next| next.start == run.end) {
                run.end = next.end;
            }
            Some(run)
        })
    }

    pub fn access_at(&self, address: usize) -> Option<Access> {
        let index = self.mappings.partition_point(|(mapped, _)| mapped.end <= address);
        let (mapped, access) = self.mappings.get(index)?;
        mapped.contains(&address).then_some(*access)
    }

    /// The first mapping that meets `range`, cut down to it.
    pub fn first_in(&self, range: &Range<usize>) -> Option<(Range<usize>, Access)> {
        let index = self.mappings.partition_point(|(mapped, _)| mapped.end <= range.start);
        let (mapped, access) = self.mappings.get(index)?;
        let piece = mapped.start.max(range.start)..mapped.end.min(range.end);
        (!piece.is_empty()).then_some((piece, *access))
    }

    /// The part of `range` before its first byte that is not mapped.
    pub fn mapped_start_of(&self, range: &Range<usize>) -> Range<usize> {
        let first = self.mappings.partition_point(|(mapped, _)| mapped.end <= range.start);
        let mut end = range.start;
        for (mapped, _) in &self.mappings[first..] {
            if mapped.start > end || end >= range.end {
                break;
            }
            end = mapped.end;
        }
        range.start..end.min(range.end)
    }

    /// The bytes of `range` that are mapped.
    pub fn bytes_in(&self, range: &Range<usize>) -> Bytes {
        let first = self.mappings.partition_point(|(mapped, _)| mapped.end <= range.start);
        let mut bytes = Bytes::default();
        for (mapped, access) in
            self.mappings[first..].iter().take_while(|(mapped, _)| mapped.start < range.end)
        {
            *bytes.with(*access) += mapped.end.min(range.end) - mapped.start.max(range.start);
        }
        bytes
    }

    pub fn is_unmapped(&self, range: &Range<usize>) -> bool {
        self.bytes_in(range).total() == 0
    }

    /// The lowest place in `area` for `len` bytes with `gap` more on either side.
    pub fn lowest_room(&self, area: Range<usize>, len: usize, gap: usize) -> Option<usize> {
        let mut start = area.start;
        for (mapped, _) in self.mappings.iter().filter(|(mapped, _)| mapped.end > area.start) {
            if start.checked_add(len)?.checked_add(gap)? <= mapped.start {
                break;
            }
            start = mapped.end + gap;
        }
        (start.checked_add(len)? <= area.end).then_some(start)
    }

    /// The highest place in `area` for `len` bytes.
    pub fn highest_room(&self, area: Range<usize>, len: usize) -> Option<usize> {
        let mut end = area.end;
        let count = self.mappings.partition_point(|(mapped, _)| mapped.start < area.end);
        for (mapped, _) in self.mappings[..count].iter().rev() {
            if mapped.end <= end.checked_sub(len)? {
                break;
            }
            end = mapped.start;
        }
        end.checked_sub(len).filter(|&start| start >= area.start)
    }

    /// Makes a mapping start at `address` if one goes across it, and gives the index there.
    fn split(&mut self, address: usize) -> usize {
        let index = self.mappings.partition_point(|(mapped, _)| mapped.end <= address);
        match self.mappings.get(index).cloned() {
            Some((mapped, access)) if mapped.start < address => {
                self.mappings[index].0.end = address;
                self.mappings.insert(index + 1, (address..mapped.end, access));
                index + 1
            }
            _ => index,
        }
    }

    /// `None` unmaps the range. This adds at most two mappings.
    pub fn set(&mut self, range: Range<usize>, access: Option<Access>) {
        let first = self.split(range.start);
        let end = self.split(range.end);
        for (mapped, old) in self.mappings.drain(first..end) {
            *self.bytes.with(old) -= mapped.len();
        }
        let Some(access) = access.filter(|_| !range.is_empty()) else { return };
        *self.bytes.with(access) += range.len();
        self.mappings.insert(first, (range, access));
        self.join_to_previous(first + 1);
        self.join_to_previous(first);
    }

    /// Joins mapping `index` to the one before it, if they touch and are alike.
    fn join_to_previous(&mut self, index: usize) {
        if index == 0 || index >= self.mappings.len() {
            return;
        }
        let (upper, upper_access) = self.mappings[index].clone();
        let (lower, lower_access) = &mut self.mappings[index - 1];
        if lower.end == upper.start && *lower_access == upper_access {
            lower.end = upper.end;
            self.mappings.remove(index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_table_of_single_pages() {
        let (mut table, mut pages, mut state) = (PageTable::new(), [None; 64], 1u64);
        let mut below = |bound: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 33) as usize % bound
        };
        for _ in 0..5000 {
            let start = below(63);
            let range = start..start + 1 + below((64 - start).min(12));
            let access = [None, Some(Access::Reserved), Some(Access::Accessible)][below(3)];
            table.set(range.clone(), access);
            pages[range].fill(access);
            let count = |wanted: Access| pages.iter().filter(|page| **page == Some(wanted)).count();
            assert_eq!(table.bytes.reserved, count(Access::Reserved));
            assert_eq!(table.bytes.accessible, count(Access::Accessible));
            assert_eq!(table.bytes_in(&(0..64)), table.bytes);
            assert_eq!(
                table.mappings.len(),
                pages.chunk_by(|a, b| a == b).filter(|run| run[0].is_some()).count()
            );
            assert_eq!(
                table.lowest_room(0..64, 3, 0),
                pages.windows(3).position(|run| run == [None; 3])
            );
            assert_eq!(
                table.highest_room(0..60, 3),
                pages[..60].windows(3).rposition(|run| run == [None; 3])
            );
        }
    }
}
