//! The ranges of addresses that a log's blocks have ever covered.

use std::ops::Range;

use super::layout::Layout;

/// Ranges that are closer than this are one region, with headers or padding between them.
const MAX_SEAM: u64 = 256;
const MIN_BATCH: usize = 4096;

/// Gathers ranges in a list whose front is sorted and merged.
#[derive(Default)]
pub(super) struct Coverage {
    ranges: Vec<Range<u64>>,
    merged: usize,
}

impl Coverage {
    #[inline]
    pub fn add(&mut self, range: Range<u64>) {
        if let Some(last) = self.ranges.last_mut()
            && (last.start..=last.end.saturating_add(MAX_SEAM)).contains(&range.start)
        {
            last.end = last.end.max(range.end);
            return;
        }
        let known = &self.ranges[..self.merged];
        let after = known.partition_point(|known| known.start <= range.start);
        if known[..after].last().is_none_or(|known| known.end < range.end) {
            self.ranges.push(range);
            if self.ranges.len() > MIN_BATCH.max(2 * self.merged) {
                self.merge();
            }
        }
    }

    fn merge(&mut self) {
        self.ranges.sort_unstable_by_key(|range| range.start);
        self.ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end.saturating_add(MAX_SEAM);
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        self.merged = self.ranges.len();
    }

    pub fn into_regions(mut self, layout: &Layout) -> Regions {
        self.merge();
        Regions::new(self.ranges.iter().map(|range| {
            let start = range.start.saturating_sub(layout.header());
            let length = layout.round(range.end - start).max(layout.smallest_block);
            start..start.saturating_add(length)
        }))
    }
}

/// Counts addresses through the regions, as if they were joined.
#[derive(Clone)]
pub(super) struct Regions {
    starts: Vec<u64>,
    /// The offsets of each region.
    pub spans: Vec<Range<u64>>,
}

impl Regions {
    pub fn new(addresses: impl IntoIterator<Item = Range<u64>>) -> Self {
        let mut regions = Self { starts: Vec::new(), spans: Vec::new() };
        for Range { start, end } in addresses {
            let offset = regions.bytes();
            regions.starts.push(start);
            regions.spans.push(offset..offset.saturating_add(end - start));
        }
        regions
    }

    pub fn bytes(&self) -> u64 {
        self.spans.last().map_or(0, |last| last.end)
    }

    pub fn lowest_address(&self) -> Option<u64> {
        self.starts.first().copied()
    }

    /// Lengthens the highest region.
    pub fn extended(&self, bytes: u64) -> Self {
        let mut regions = self.clone();
        match regions.spans.last_mut() {
            Some(last) => last.end = last.end.saturating_add(bytes),
            None => regions = Self::new(Some(0..bytes)),
        }
        regions
    }

    /// The offsets of so many `bytes` from `address`, as far as they are in its region.
    #[inline]
    pub fn span(&self, address: u64, bytes: u64) -> Range<u64> {
        let Some(region) = self.starts.partition_point(|&start| start <= address).checked_sub(1)
        else {
            return 0..0;
        };
        let Range { start, end } = self.spans[region];
        let start = start.saturating_add(address - self.starts[region]).min(end);
        start..start.saturating_add(bytes).min(end)
    }
}
