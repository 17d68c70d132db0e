//! What a log says of its program, whatever the allocator.

mod census;
mod piles;

use std::io;

use heapfuzz::__internal::{MAX_HEAP, Op, Shape};

use crate::event::Event;
use crate::recording::Recording;
use crate::sites::SiteId;
pub(super) use census::Census;
pub(super) use piles::Piles;
use piles::Survivor;

/// A failed request is a mere probe if it is at least this large, dwarfs the peak, and is survived.
const SMALLEST_PROBE: usize = 1 << 30;
const PROBE_TO_PEAK: usize = 16;
/// The first block of the libstdc++ that heaptrack loads, before and since GCC 13.
const RUNTIME_BLOCKS: [usize; 2] = [72_704, 73_728];

/// The moment with the most live bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Peak {
    /// The events up to and including it.
    pub events: u64,
    pub bytes: usize,
    pub blocks: usize,
}

/// The outline of a log.
#[derive(Default)]
pub(super) struct Profile {
    pub events: u64,
    /// A number above that of every block, which is about the most that are live at once.
    pub block_numbers: usize,
    /// It ignores all from the first request that no heap could hold.
    pub peak: Peak,
    /// The bytes that `extend` and `region` lines add.
    pub growth: usize,
    pub lacks_alignment: bool,
    pub has_sites: bool,
    pub zero_sizes: u64,
    pub runtime_block: Option<usize>,
    /// The events up to the last one that did not fail.
    survived: u64,
}

impl Profile {
    pub fn of(log: &Recording) -> io::Result<(Self, Piles)> {
        let mut profile = Self::default();
        let mut blocks: Vec<Option<Survivor>> = Vec::new();
        let (mut live_bytes, mut live_blocks, mut ordinal, mut hopeless) = (0_usize, 0, 0, false);
        log.each(|event| {
            profile.note(event);
            let (block, size) = match event.op {
                _ if event.failed => return,
                Op::Alloc { block, size, .. }
                | Op::AllocAt { block, size, .. }
                | Op::Realloc { block, size } => (block as usize, Some(size)),
                Op::Free { block } => (block as usize, None),
                Op::Extend { by: size } | Op::Region(Shape { size, .. }, _) => {
                    return profile.growth += size;
                }
            };
            if blocks.len() <= block {
                blocks.resize(block + 1, None);
            }
            let old = blocks[block];
            blocks[block] =
                size.map(|size| Survivor { size, ordinal: old.map_or(ordinal, |old| old.ordinal) });
            ordinal += u32::from(old.is_none());
            live_blocks = live_blocks + usize::from(size.is_some()) - usize::from(old.is_some());
            hopeless |= size > Some(MAX_HEAP) || live_bytes > MAX_HEAP;
            if !hopeless {
                live_bytes = live_bytes - old.map_or(0, |old| old.size) + size.unwrap_or(0);
                if live_bytes > profile.peak.bytes {
                    profile.peak =
                        Peak { events: profile.events, bytes: live_bytes, blocks: live_blocks };
                }
            }
        })?;
        profile.block_numbers = blocks.len();
        Ok((profile, Piles::find(log, &blocks)?))
    }

    fn note(&mut self, event: &Event) {
        self.events += 1;
        if !event.failed {
            self.survived = self.events;
        }
        if let Op::Alloc { size, .. } = event.op {
            self.lacks_alignment |= !event.states_align;
            self.has_sites |= event.site != SiteId::NONE;
            self.zero_sizes += u64::from(size == 0);
            if self.events == 1 && RUNTIME_BLOCKS.contains(&size) {
                self.runtime_block = Some(size);
            }
        }
    }

    /// Whether `event`, which has `before` events before it, only tested what the allocator does
    /// with an absurd size.
    pub fn is_probe(&self, event: &Event, before: u64) -> bool {
        let absurd = |size| size >= SMALLEST_PROBE && size / PROBE_TO_PEAK > self.peak.bytes;
        event.failed
            && before < self.survived
            && event.requested().is_some_and(|size| absurd(size) || size > MAX_HEAP)
    }
}
