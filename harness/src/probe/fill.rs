//! Filling a heap, largest block first.

use serde::{Deserialize, Serialize};

use crate::rig::{Held, Rig};
use crate::trace::Align;

/// A fill stops here, which bounds its memory on a vast heap of tiny blocks.
pub(super) const MAX_BLOCKS: usize = 1 << 23;

/// A heap may be short of this much for each of its pieces, beyond the header, without a leak.
pub(crate) const LOST_PER_PIECE: usize = 4;

/// What a fill obtained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Yield {
    pub bytes: usize,
    pub largest: usize,
    pub blocks: usize,
}

impl Yield {
    /// The sum of `blocks`.
    #[must_use]
    pub fn of(blocks: &[Held]) -> Self {
        let sizes = || blocks.iter().map(Held::size);
        Self { bytes: sizes().sum(), largest: sizes().max().unwrap_or(0), blocks: blocks.len() }
    }

    /// The bytes that the pieces cover, with a `header` and a sliver for each.
    #[must_use]
    pub fn with_headers(self, header: usize) -> usize {
        self.bytes.saturating_add(self.blocks.saturating_mul(header + LOST_PER_PIECE))
    }

    /// Whether a heap that gave `fresh` bytes when new has lost only the headers of its pieces.
    #[must_use]
    pub fn is_only_cut_up(self, header: usize, fresh: usize) -> bool {
        self.with_headers(header) >= fresh - fresh / 256
    }
}

pub(super) fn take(rig: &mut Rig, size: usize) -> Option<Held> {
    rig.allocate(size, Align::ONE).ok().flatten()
}

/// Sizes from `from` down to 1: densely just below it, as heaps lose a few words to headers, then
/// by a quarter of a power of two, which meets the usual size classes.
pub(super) fn descending(from: usize) -> impl Iterator<Item = usize> {
    std::iter::successors((from > 0).then_some(from), move |&size| {
        let class = (1 << size.ilog2() >> 2).max(1);
        let step = match from - size {
            0..64 => 8,
            below => 1 << below.ilog2(),
        };
        let step = class.min(step);
        Some((size - 1) / step * step).filter(|&next| next > 0)
    })
}

/// The largest size up to `limit` that `grants`, or 0. Success need not be monotonic: the answer
/// is a size that was granted where the next one tried was not.
pub fn largest_below(limit: usize, mut grants: impl FnMut(usize) -> bool) -> usize {
    let mut refused = limit + 1;
    for mut granted in descending(limit) {
        if grants(granted) {
            // Most limits are a round number, and then the very next size settles it.
            let mut size = granted + 1;
            while size < refused {
                if grants(size) {
                    granted = size;
                } else {
                    refused = size;
                }
                size = (granted + refused).div_ceil(2);
            }
            return granted;
        }
        refused = granted;
    }
    0
}

/// Adds blocks of `size` to `blocks` for as long as they are granted and `room` lasts. The room
/// stops an allocator that hands out the same memory for ever.
pub(super) fn take_all(
    rig: &mut Rig,
    size: usize,
    room: &mut usize,
    blocks: &mut Vec<Held>,
) -> usize {
    let before = blocks.len();
    while size <= *room
        && blocks.len() < MAX_BLOCKS
        && let Some(held) = take(rig, size)
    {
        blocks.push(held);
        *room -= size;
    }
    blocks.len() - before
}

/// Adds to `blocks` all that the heap still grants, large blocks first. It frees nothing, so it
/// cannot itself provoke a leak on free; the price is that a hole may come in a few pieces.
pub fn fill(rig: &mut Rig, blocks: &mut Vec<Held>) {
    let mut room = rig.total().saturating_sub(Yield::of(blocks).bytes);
    for size in descending(room.min(rig.contract().max_size)) {
        take_all(rig, size, &mut room, blocks);
    }
}

/// As [`fill`], but it tries every size up to 128 KiB and one in 65,536 above, so that holes come
/// whole. That takes up to a million refusals.
pub fn fill_exactly(rig: &mut Rig, blocks: &mut Vec<Held>) {
    fill_exactly_from(rig, usize::MAX, blocks);
}

/// For a heap that is known to have no block over `largest`.
pub(crate) fn fill_exactly_from(rig: &mut Rig, largest: usize, blocks: &mut Vec<Held>) {
    let mut room = rig.total().saturating_sub(Yield::of(blocks).bytes);
    let mut size = room.min(rig.contract().max_size).min(largest);
    while size > 0 {
        take_all(rig, size, &mut room, blocks);
        let near_room = room.saturating_sub(size) < 4096;
        let step = if near_room { 1 } else { (1 << size.ilog2() >> 16).max(1) };
        size = room.min((size - 1) / step * step);
    }
}

/// The least room that an empty heap leaves between two blocks: its header, without rounding.
pub fn header_size(rig: &mut Rig) -> usize {
    let mut blocks: Vec<Held> =
        [64, 60, 56, 52, 48, 64].into_iter().filter_map(|size| take(rig, size)).collect();
    blocks.sort_unstable_by_key(Held::address);
    let room =
        |pair: &[Held]| (pair[1].address() - pair[0].address()).saturating_sub(pair[0].size());
    let least = blocks.windows(2).map(room).min().unwrap_or(0);
    release(rig, &mut blocks);
    least
}

/// Frees `blocks`, last first, which is the quick order for an address-ordered list.
pub fn release(rig: &mut Rig, blocks: &mut Vec<Held>) {
    while let Some(held) = blocks.pop() {
        rig.free(held);
    }
}
