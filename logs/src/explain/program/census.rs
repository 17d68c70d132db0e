//! Who holds the live bytes at one moment.

use std::cmp::Reverse;
use std::io;
use std::ops::ControlFlow;

use foldhash::HashMap;
use heapfuzz::__internal::{Align, BlockId, Op};

use super::piles::{GroupId, MAX_ORIGINS, Origin, Piles};
use crate::explain::report::{Holder, Leak, Pin};
use crate::recording::Recording;
use crate::sites::SiteId;

/// The most leaks and holders that are reported.
const LISTED: usize = 20;

#[derive(Clone, Copy)]
struct Block {
    size: usize,
    site: SiteId,
    pile: Option<GroupId>,
    /// Whether it dates from the first half of the events.
    is_old: bool,
}

#[derive(Default)]
pub(in crate::explain) struct Census {
    pub live: Tally,
    pub leaked: Tally,
    /// Whether the next event allocates a block that piles up.
    pub next_is_leaked: bool,
    /// The bytes of old blocks that were freed after the newest block that piles up.
    pub released_since_leak: u64,
    /// By how much the other live bytes exceed the most that they were before the last eighth.
    pub burst: u64,
    pub leaks: Vec<Leak>,
    pub holders: Vec<Holder>,
    pub pins: Vec<Pin>,
}

#[derive(Clone, Copy, Default)]
pub(in crate::explain) struct Tally {
    pub blocks: usize,
    pub bytes: usize,
}

impl Tally {
    fn add(&mut self, size: usize) {
        self.blocks += 1;
        self.bytes = self.bytes.saturating_add(size);
    }
}

impl Census {
    /// After so many `events`, of which those numbered in `refused` had no effect.
    /// `pins` are live blocks to describe, each with its offset.
    pub fn take(
        log: &Recording,
        piles: &Piles,
        events: u64,
        refused: &[u64],
        pins: &[(BlockId, usize)],
    ) -> io::Result<Self> {
        let mut census = Self::default();
        let mut blocks: Vec<Option<Block>> = Vec::new();
        let mut pin_lines = vec![0; pins.len()];
        let (mut seen, mut ordinal) = (0, 0);
        let (mut working, mut earlier_peak) = (0_u128, 0);
        log.try_each(Align::ONE, |event| {
            let allocates = matches!(event.op, Op::Alloc { .. } | Op::AllocAt { .. });
            if seen == events {
                census.next_is_leaked = allocates && piles.pile_of(event, ordinal).is_some();
                return ControlFlow::Break(());
            }
            seen += 1;
            let Some(id) = event.op.block().filter(|_| event.changes_size()) else {
                return ControlFlow::Continue(());
            };
            blocks.resize(blocks.len().max(id as usize + 1), None);
            let block = &mut blocks[id as usize];
            let before = *block;
            *block = match event.requested() {
                _ if refused.contains(&(seen - 1)) => *block,
                Some(size) if allocates => Some(Block {
                    size,
                    site: event.site,
                    pile: piles.pile_of(event, ordinal),
                    is_old: seen <= events / 2,
                }),
                size => block.zip(size).map(|(resized, size)| Block { size, ..resized }),
            };
            let unleaked = |block: Option<Block>| {
                block.filter(|block| block.pile.is_none()).map_or(0, |block| block.size as u128)
            };
            working = working + unleaked(*block) - unleaked(before);
            if seen <= events - events / 8 {
                earlier_peak = earlier_peak.max(working);
            }
            match (before, *block) {
                (None, Some(Block { pile: Some(_), .. })) => census.released_since_leak = 0,
                (Some(Block { size, is_old: true, .. }), None) => {
                    census.released_since_leak =
                        census.released_since_leak.saturating_add(size as u64);
                }
                _ => {}
            }
            if allocates {
                ordinal += 1;
                if let Some(pin) = pins.iter().position(|&(pin, _)| pin == id) {
                    pin_lines[pin] = event.line;
                }
            }
            ControlFlow::Continue(())
        })?;
        census.burst = working.saturating_sub(earlier_peak).try_into().unwrap_or(u64::MAX);
        let describe = |(&(id, offset), line): (&(BlockId, usize), u64)| {
            let Block { size, site, pile, .. } = (*blocks.get(id as usize)?)?;
            Some(Pin { offset, size, line, site: log.site_name(site), leaked: pile.is_some() })
        };
        census.pins = pins.iter().zip(pin_lines).filter_map(describe).collect();
        census.add_up(log, piles, blocks.into_iter().flatten());
        Ok(census)
    }

    fn add_up(&mut self, log: &Recording, piles: &Piles, blocks: impl Iterator<Item = Block>) {
        let mut by_pile = HashMap::<GroupId, Tally>::default();
        let mut by_origin = HashMap::<Origin, (Tally, Tally)>::default();
        for Block { size, site, pile, .. } in blocks {
            self.live.add(size);
            if let Some(pile) = pile {
                self.leaked.add(size);
                by_pile.entry(pile).or_default().add(size);
            }
            let origin = Origin::of(site, size);
            if by_origin.len() < MAX_ORIGINS || by_origin.contains_key(&origin) {
                let (live, leaked) = by_origin.entry(origin).or_default();
                live.add(size);
                leaked.add(pile.map_or(0, |_| size));
            }
        }
        self.leaks = piles.evidence(log, |pile| by_pile.get(&pile).map_or(0, |pile| pile.bytes));
        self.leaks.sort_by_key(|leak| Reverse((leak.live_bytes, leak.never_freed_bytes)));
        self.leaks.truncate(LISTED);

        let mut ranked: Vec<_> = by_origin.into_iter().collect();
        ranked.sort_unstable_by_key(|&(origin, (live, _))| (Reverse(live.bytes), origin));
        let holder = |(origin, (live, leaked)): (Origin, (Tally, Tally))| {
            let (site, size) = match origin {
                Origin::Site(site) => (log.site_name(site), None),
                Origin::Size(size) => (None, Some(size)),
            };
            Holder {
                site,
                size,
                blocks: live.blocks,
                bytes: live.bytes,
                leaked_bytes: leaked.bytes,
            }
        };
        self.holders = ranked.into_iter().take(LISTED).map(holder).collect();
    }
}
