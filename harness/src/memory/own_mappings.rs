//! Memory that a subject has from elsewhere: a `static`, the process's malloc or a mapped file.

use std::ops::Range;

use crate::sys::platform;

const LARGEST_JOINED: usize = 1 << 30;

/// The writable mapping at `address`, with the next if that touches it. A stack does not count.
pub(crate) fn writable_mapping_at(address: usize) -> Option<Range<usize>> {
    let mut writable = platform::mappings()
        .into_iter()
        .filter(|mapped| mapped.is_writable && mapped.name != "[stack]")
        .map(|mapped| mapped.range);
    let mut found = writable.find(|range| range.contains(&address))?;
    // A program's zeros lie partly in the last page of its file, and partly in a mapping of their own.
    if let Some(next) = writable.next()
        && next.start == found.end
        && next.len() <= LARGEST_JOINED
    {
        found.end = next.end;
    }
    Some(found)
}
