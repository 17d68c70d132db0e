//! The outline of a log: its peak, and the failure that it shows.

use std::io;

use heapfuzz::__internal::{MAX_HEAP, Op, Shape};

use super::piles::Survivor;
use crate::event::Event;
use crate::recording::Recording;
use crate::sites::SiteId;

/// Failures are separate if this fraction of the log lies between them.
const SEPARATE_DIVISOR: u64 = 4;
/// A failed request is a mere probe if it is at least this large, dwarfs the peak, and is survived.
const SMALLEST_PROBE: usize = 1 << 30;
const PROBE_TO_PEAK: usize = 16;
/// The first block of the libstdc++ that heaptrack loads, before and since GCC 13.
const RUNTIME_BLOCKS: [usize; 2] = [72_704, 73_728];

/// The moment with the most live bytes.
#[derive(Clone, Copy, Default)]
pub(in crate::explain) struct Peak {
    /// The events up to and including it.
    pub events: u64,
    pub bytes: usize,
    pub blocks: usize,
}

/// A request that got no memory.
#[derive(Clone, Copy)]
pub(in crate::explain) struct Failure {
    pub event: Event,
    /// The events before it, and how many of them allocate.
    pub before: u64,
    pub allocations: u64,
    /// The other requests that failed in earnest.
    pub others: u64,
}

/// The outline of a log.
#[derive(Default)]
pub(in crate::explain) struct Profile {
    pub events: u64,
    /// A number above that of every block, which is about the most that are live at once.
    pub block_numbers: usize,
    /// It ignores all from the first request that no heap could hold.
    pub peak: Peak,
    /// The bytes that `extend` and `region` lines add.
    pub growth: usize,
    pub lacks_alignment: bool,
    /// The first call site in the log, and whether there is another.
    pub first_site: Option<SiteId>,
    pub has_several_sites: bool,
    pub zero_sizes: u64,
    pub runtime_block: Option<usize>,
    /// The events up to the last one that did not fail.
    survived: u64,
    served: u64,
}

impl Profile {
    /// With the blocks that are live at the end, by number.
    pub(super) fn of(log: &Recording) -> io::Result<(Self, Vec<Option<Survivor>>)> {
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
                    return profile.growth = profile.growth.saturating_add(size);
                }
                #[allow(unreachable_patterns)]
                _ => return,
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
                live_bytes =
                    (live_bytes - old.map_or(0, |old| old.size)).saturating_add(size.unwrap_or(0));
                if live_bytes > profile.peak.bytes {
                    profile.peak =
                        Peak { events: profile.events, bytes: live_bytes, blocks: live_blocks };
                }
            }
        })?;
        profile.block_numbers = blocks.len();
        Ok((profile, blocks))
    }

    fn note(&mut self, event: &Event) {
        self.events += 1;
        if !event.failed {
            self.survived = self.events;
            if event.requested().is_some() {
                self.served = self.events;
            }
        }
        if let Op::Alloc { size, .. } = event.op {
            self.lacks_alignment |= !event.states_align;
            if event.site != SiteId::NONE {
                self.has_several_sites |= *self.first_site.get_or_insert(event.site) != event.site;
            }
            self.zero_sizes += u64::from(size == 0 && !event.failed);
            if self.events == 1 && RUNTIME_BLOCKS.contains(&size) {
                self.runtime_block = Some(size);
            }
        }
    }

    /// The first failure of the last series: a program can get over one, and die of a later one.
    pub fn failure(&self, log: &Recording) -> io::Result<Option<Failure>> {
        if log.summary().stats.failed == 0 {
            return Ok(None);
        }
        let (mut chosen, mut count, mut latest) = (None, 0, 0);
        let (mut before, mut allocations) = (0, 0);
        log.each(|event| {
            // `malloc(0)` may return null, but FreeRTOS also gives 0 as the size of any failure.
            let is_empty = || {
                event.requested() == Some(0) && log.removed_header() == 0 && before < self.survived
            };
            if event.failed && !self.is_probe(event, before) && !is_empty() {
                if count == 0 || before - latest > (self.events / SEPARATE_DIVISOR).max(1) {
                    chosen = Some(Failure { event: *event, before, allocations, others: 0 });
                }
                (count, latest) = (count + 1, before);
            }
            before += 1;
            allocations += u64::from(event.allocates());
        })?;
        Ok(chosen.map(|failure| Failure { others: count - 1, ..failure }))
    }

    /// The events up to the last request that was served.
    pub fn served(&self) -> u64 {
        self.served
    }

    /// Whether no request is served after the event that has `before` events before it.
    pub fn ends_at(&self, before: u64) -> bool {
        self.served <= before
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
