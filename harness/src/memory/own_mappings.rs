//! Memory that a subject has from elsewhere: a `static`, the process's malloc or a mapped file.

use std::ops::Range;

/// The writable mapping at `address`, with the next if that touches it. A stack does not count.
pub(crate) fn writable_mapping_at(address: usize) -> Option<Range<usize>> {
    let maps = std::fs::read("/proc/self/maps").ok()?;
    let writable = |line: &str| {
        let (range, rest) = line.split_once(' ')?;
        let (start, end) = range.split_once('-')?;
        let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
        (rest.starts_with("rw") && !rest.ends_with("[stack]")).then_some(range)
    };
    // A program's zeros lie partly in the last page of its file, and partly in a mapping of their own.
    let all: Vec<Range<usize>> =
        String::from_utf8_lossy(&maps).lines().filter_map(writable).collect();
    let index = all.iter().position(|range| range.contains(&address))?;
    let next =
        all.get(index + 1).filter(|next| next.start == all[index].end && next.len() <= 1 << 30);
    Some(all[index].start..next.unwrap_or(&all[index]).end)
}
