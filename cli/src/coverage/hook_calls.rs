//! Finds every edge of an x86 file: the calls that go where the reached ones go.

use std::collections::{BTreeMap, BTreeSet};

use heapfuzz::__internal::Site;
use object::{Object, ObjectSegment};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Callee {
    Address(u64),
    /// Through the pointer at this address.
    Pointer(u64),
    /// Through the pointer at this offset in the global offset table.
    TableEntry(i32),
}

/// If `bytes` end in a call that returns to `end`, where it goes.
fn callee(bytes: &[u8], end: u64) -> Option<Callee> {
    let &[first, second, a, b, c, d] = bytes.last_chunk()?;
    let distance = i32::from_le_bytes([a, b, c, d]);
    let target = end.wrapping_add_signed(distance.into());
    match [first, second] {
        [_, 0xe8] => Some(Callee::Address(target)),
        [0xff, 0x15] => Some(Callee::Pointer(target)),
        [0xff, 0x90..=0x97] => Some(Callee::TableEntry(distance)),
        _ => None,
    }
}

/// The return address of each edge's call, and whether it was reached. It is empty if none was.
pub(super) fn edges(file: &object::File<'_>, reached: &[Site]) -> BTreeMap<u64, bool> {
    let reached: BTreeSet<Site> = reached.iter().copied().collect();
    let mut edges = BTreeMap::new();
    for segment in file.segments() {
        let (code, start) = (segment.data().unwrap_or_default(), segment.address());
        let extent =
            Site::new(segment.size(), start)..=Site::new(segment.size(), start + segment.size());
        if !reached.iter().any(|site| extent.contains(site)) {
            continue;
        }
        let calls = || {
            (0..=code.len()).map(|end| {
                let address = start + end as u64;
                (address, callee(&code[..end], address), Site::new(segment.size(), address))
            })
        };
        let mut votes: BTreeMap<Callee, usize> = BTreeMap::new();
        for (address, callee, _) in calls().filter(|(.., site)| reached.contains(site)) {
            edges.insert(address, true);
            if let Some(callee) = callee {
                *votes.entry(callee).or_default() += 1;
            }
        }
        // A function that ends by jumping to the hook makes its own call look like one.
        let hook = votes.into_iter().max_by_key(|&(_, votes)| votes).map(|(callee, _)| callee);
        for (address, ..) in calls().filter(|&(_, callee, _)| callee.is_some() && callee == hook) {
            edges.entry(address).or_insert(false);
        }
    }
    edges
}
