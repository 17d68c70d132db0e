//! Infers which blocks the program leaks.
//!
//! A block that is never freed may be a table built at the start, or the working set of a log
//! that stops early. A leak is told by its history: the run is cut into equal parts, and an origin
//! *piles up* if its live bytes keep growing, part after part and up to the end. Where a
//! working set of the same origin hides that, the ages of its blocks can still show it.

use std::cmp::Reverse;
use std::io;
use std::ops::Range;

use foldhash::HashMap;
use heapfuzz::__internal::Op;

use super::ages::{Ages, MIN_AGED_BLOCKS, Span};
use crate::event::{Event, narrow};
use crate::explain::report::Leak;
use crate::recording::Recording;
use crate::sites::SiteId;

/// Each part has as many allocations.
const PARTS: usize = 16;
const MIN_GROWING_PARTS: usize = 5;
/// Fewer blocks show no trend. Origins with fewer are judged together.
const MIN_BLOCKS: u64 = 8;
/// The last quarter of the run must add this fraction of the pile. A steady leak adds a quarter.
const LATE_GROWTH_DIVISOR: u128 = 10;
/// A part that leaves this many times the usual bytes behind built something that is meant to last.
const BURST_FACTOR: u128 = 8;
/// That growth must be more than this many times the deepest fall from one part to the next.
const DIP_FACTOR: u128 = 2;
/// An origin that frees most of its blocks must leave many behind, or this fraction of its pile
/// must date from the first half of the run.
const OLD_DIVISOR: u128 = 4;
const MANY_BLOCKS: u64 = 256;
const MAX_GROUPS: usize = 4096;
pub(super) const MAX_ORIGINS: usize = 1 << 18;

/// A block that is live at the end of the log.
#[derive(Clone, Copy)]
pub(super) struct Survivor {
    pub size: usize,
    /// The number of allocations before its own.
    pub ordinal: u32,
}

/// Where a block comes from, as far as the log tells.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Origin {
    Site(SiteId),
    Size(usize),
}

impl Origin {
    pub fn of(site: SiteId, size: usize) -> Self {
        if site == SiteId::NONE { Self::Size(size) } else { Self::Site(site) }
    }
}

pub(in crate::explain) type GroupId = u16;
/// The group of all origins that have none of their own.
const SCATTERED: GroupId = 0;

/// Sums are wide because a log may hold any sizes.
#[derive(Clone, Default)]
struct Group {
    site: SiteId,
    allocations: u64,
    survivors: u64,
    sizes: Option<(usize, usize)>,
    /// The bytes that each part allocates and the program never frees.
    left_behind: [u128; PARTS],
    /// The fewest live bytes in each part, then the live bytes at the last request.
    floor: [u128; PARTS + 1],
    live: u128,
    /// Whether what each part leaves behind counts as leaked.
    leaks_in: [bool; PARTS],
    ages: Ages,
    /// If the ages show the leak: the allocations whose survivors are leaked, and their bytes.
    overdue: Option<(Range<u64>, u128)>,
}

impl Group {
    fn growing_parts(&self) -> usize {
        let grows = |&part: &usize| self.floor[part + 1] > self.floor[part];
        (0..PARTS).filter(|&part| self.left_behind[part] > 0).filter(grows).count()
    }

    fn judge(&mut self, min_blocks: u64, span: Span) {
        let mut ranked = self.left_behind;
        ranked.sort_unstable_by_key(|&bytes| Reverse(bytes));
        let most = BURST_FACTOR * ranked[MIN_GROWING_PARTS - 1];
        let pile: u128 = ranked.iter().filter(|&&bytes| bytes <= most).sum();
        let late_growth = self.floor[PARTS - 1].saturating_sub(self.floor[PARTS - 1 - PARTS / 4]);
        // A working set grows by chance too, but then it also shrinks, and its survivors are young.
        let deepest_dip = self.floor.windows(2).map(|pair| pair[0].saturating_sub(pair[1])).max();
        let old: u128 = self.left_behind[..PARTS / 2].iter().sum();
        let beyond_chance = late_growth > DIP_FACTOR * deepest_dip.unwrap_or(0)
            && (2 * self.survivors > self.allocations
                || self.survivors >= MANY_BLOCKS
                || old * OLD_DIVISOR >= pile);
        let piles_up = self.survivors >= min_blocks
            && beyond_chance
            && !self.ages.frees_old_blocks(span)
            && self.growing_parts() >= MIN_GROWING_PARTS
            && late_growth * LATE_GROWTH_DIVISOR >= pile;
        self.leaks_in = self.left_behind.map(|bytes| piles_up && bytes <= most);
        let ages = std::mem::take(&mut self.ages);
        if !piles_up {
            let few = if self.site == SiteId::NONE { 2 * MIN_BLOCKS } else { MIN_BLOCKS };
            self.overdue = ages.overdue(span, few as usize);
        }
    }

    fn leaked_bytes(&self) -> u128 {
        let parts = self.left_behind.iter().zip(self.leaks_in).filter(|&(_, leaks)| leaks);
        self.overdue.as_ref().map_or(parts.map(|(bytes, _)| bytes).sum(), |(_, bytes)| *bytes)
    }
}

/// How blocks without a call site are grouped.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Grouping {
    BySize,
    /// Sizes within a power of two go together.
    ByMagnitude,
}

pub(in crate::explain) struct Piles {
    grouping: Grouping,
    allocations: u64,
    /// One bit for each allocation: whether its block is never freed.
    survives: Vec<u64>,
    ids: HashMap<Origin, GroupId>,
    groups: Vec<Group>,
}

impl Piles {
    /// Over the first so many `allocations`. `survivors` is by block number.
    pub(super) fn find(
        log: &Recording,
        survivors: &[Option<Survivor>],
        allocations: u64,
        grouping: Grouping,
    ) -> io::Result<Self> {
        let stats = log.summary().stats;
        let mut piles = Self {
            grouping,
            allocations,
            survives: vec![0; stats.allocations.div_ceil(64) as usize],
            ids: HashMap::default(),
            groups: vec![Group::default()],
        };
        for survivor in survivors.iter().flatten() {
            piles.survives[survivor.ordinal as usize / 64] |= 1 << (survivor.ordinal % 64);
        }
        if stats.blocks_live_at_end >= MIN_AGED_BLOCKS {
            piles.choose_groups(log, survivors)?;
            piles.follow_groups(log, survivors)?;
            // Where nothing at all is freed, not being freed says less.
            let min_blocks = if stats.frees == 0 { 2 * MIN_BLOCKS } else { MIN_BLOCKS };
            let span = Span {
                allocations,
                survivors: stats.blocks_live_at_end,
                peak_bytes: stats.peak_live_bytes,
            };
            piles.groups.iter_mut().for_each(|group| group.judge(min_blocks, span));
        }
        Ok(piles)
    }

    fn origin(&self, event: &Event) -> Option<Origin> {
        let size = event.requested()?;
        Some(Origin::of(
            event.site,
            match self.grouping {
                Grouping::BySize => size,
                Grouping::ByMagnitude => size.checked_ilog2().unwrap_or(0) as usize,
            },
        ))
    }

    /// The block, and the origin, of an allocation that took place.
    fn birth(&self, event: &Event) -> Option<(usize, Origin)> {
        Some((event.op.block().filter(|_| event.allocates())? as usize, self.origin(event)?))
    }

    fn survives(&self, ordinal: u64) -> bool {
        self.survives.get(ordinal as usize / 64).is_some_and(|bits| bits >> (ordinal % 64) & 1 == 1)
    }

    fn part(&self, ordinal: u64) -> usize {
        ((ordinal * PARTS as u64 / self.allocations.max(1)) as usize).min(PARTS - 1)
    }

    fn group(&self, origin: Origin) -> GroupId {
        self.ids.get(&origin).copied().unwrap_or(SCATTERED)
    }

    fn choose_groups(&mut self, log: &Recording, survivors: &[Option<Survivor>]) -> io::Result<()> {
        let mut totals = HashMap::<Origin, (u64, u128)>::default();
        let mut ordinal = 0;
        log.each(|event| {
            let Some((block, origin)) = self.birth(event) else { return };
            if self.survives(ordinal)
                && (totals.len() < MAX_ORIGINS || totals.contains_key(&origin))
            {
                let (blocks, bytes) = totals.entry(origin).or_default();
                *blocks += 1;
                *bytes += survivors[block].map_or(0, |survivor| survivor.size as u128);
            }
            ordinal += 1;
        })?;
        // A size is weaker evidence of a common origin than a call site, so it takes more blocks.
        let enough = |origin: &Origin| match origin {
            Origin::Site(_) => MIN_AGED_BLOCKS,
            Origin::Size(_) if self.grouping == Grouping::ByMagnitude => MIN_AGED_BLOCKS,
            Origin::Size(_) => 2 * MIN_BLOCKS,
        };
        let mut ranked: Vec<_> =
            totals.into_iter().filter(|(origin, (blocks, _))| *blocks >= enough(origin)).collect();
        ranked.sort_unstable_by_key(|&(origin, (_, bytes))| (Reverse(bytes), origin));
        for (origin, _) in ranked.into_iter().take(MAX_GROUPS) {
            self.ids.insert(origin, self.groups.len() as GroupId);
            let site = if let Origin::Site(site) = origin { site } else { SiteId::NONE };
            self.groups.push(Group { site, ..Group::default() });
        }
        Ok(())
    }

    fn follow_groups(&mut self, log: &Recording, survivors: &[Option<Survivor>]) -> io::Result<()> {
        let mut groups = std::mem::take(&mut self.groups);
        let mut blocks: Vec<(usize, GroupId, u32)> = vec![(0, SCATTERED, 0); survivors.len()];
        let (mut ordinal, mut part) = (0, 0);
        log.each(|event| {
            // What is freed after the last allocation is tidying up.
            if event.failed || ordinal == self.allocations {
                return;
            }
            if let Some((block, origin)) = self.birth(event) {
                while part < self.part(ordinal) {
                    part += 1;
                    groups.iter_mut().for_each(|group| group.floor[part] = group.live);
                }
                blocks[block] = (0, self.group(origin), ordinal as u32);
                let group = &mut groups[usize::from(blocks[block].1)];
                group.allocations += 1;
                if let Some(Survivor { size, .. }) = survivors[block]
                    && self.survives(ordinal)
                {
                    let (min, max) = group.sizes.unwrap_or((size, size));
                    group.sizes = Some((min.min(size), max.max(size)));
                    group.survivors += 1;
                    group.ages.note_survivor(ordinal, size);
                    group.left_behind[part] += size as u128;
                }
                ordinal += 1;
            }
            if let Some(block) = event.op.block().filter(|_| event.changes_size()) {
                let (size, id, born) = &mut blocks[block as usize];
                let old = std::mem::replace(size, event.requested().unwrap_or(0));
                let group = &mut groups[usize::from(*id)];
                if matches!(event.op, Op::Free { .. }) {
                    group.ages.note_freed(ordinal - u64::from(*born));
                }
                group.live = group.live - old as u128 + *size as u128;
                group.floor[part] = group.floor[part].min(group.live);
            }
        })?;
        groups.iter_mut().for_each(|group| group.floor[part + 1..].fill(group.live));
        self.groups = groups;
        Ok(())
    }

    /// The pile that the block of `event` goes to, if `event` is allocation number `ordinal`. A
    /// request that failed goes where its origin's blocks go.
    pub fn pile_of(&self, event: &Event, ordinal: u64) -> Option<GroupId> {
        if !event.failed && !self.survives(ordinal) {
            return None;
        }
        let id = self.group(self.origin(event)?);
        let group = &self.groups[usize::from(id)];
        let alike = || {
            let in_range = |(min, max)| (min..=max).contains(&event.requested().unwrap_or(0));
            2 * group.survivors > group.allocations && group.sizes.is_some_and(in_range)
        };
        let is_overdue = group.overdue.as_ref().is_some_and(|(born, _)| born.contains(&ordinal));
        ((is_overdue || group.leaks_in[self.part(ordinal)]) && (!event.failed || alike()))
            .then_some(id)
    }

    /// All the bytes that pile up by the end of the log.
    pub fn total_bytes(&self) -> usize {
        narrow(self.groups.iter().map(Group::leaked_bytes).sum::<u128>())
    }

    /// The evidence for every pile. `live_bytes` gives a pile's bytes at the moment of interest.
    pub(super) fn evidence(
        &self,
        log: &Recording,
        live_bytes: impl Fn(GroupId) -> usize,
    ) -> Vec<Leak> {
        let piles = self
            .groups
            .iter()
            .zip(0..)
            .filter(|(group, _)| group.overdue.is_some() || group.leaks_in.contains(&true));
        let leak = |(group, id): (&Group, GroupId)| Leak {
            site: log.site_name(group.site),
            min_size: group.sizes.map_or(0, |(min, _)| min),
            max_size: group.sizes.map_or(0, |(_, max)| max),
            allocations: group.allocations,
            never_freed: group.survivors,
            never_freed_bytes: narrow(group.left_behind.iter().sum::<u128>()),
            live_bytes: live_bytes(id),
            growing_parts: group.growing_parts(),
            floor: group.floor[..PARTS].iter().copied().map(narrow).collect(),
        };
        piles.map(leak).collect()
    }
}

/// Picks out the events of the blocks that pile up. It must see every event, in order.
pub(in crate::explain) struct WithoutPiles<'a> {
    piles: &'a Piles,
    allocations: u64,
    /// By block number.
    leaked: Vec<bool>,
}

impl<'a> WithoutPiles<'a> {
    pub fn new(piles: &'a Piles) -> Self {
        Self { piles, allocations: 0, leaked: Vec::new() }
    }

    /// Whether the event is about a block that piles up.
    #[inline]
    pub fn drops(&mut self, event: &Event) -> bool {
        let Some(block) = event.op.block().map(|block| block as usize) else { return false };
        if event.allocates() {
            self.leaked.resize(self.leaked.len().max(block + 1), false);
            self.leaked[block] = self.piles.pile_of(event, self.allocations).is_some();
            self.allocations += 1;
        }
        !(event.failed && matches!(event.op, Op::Alloc { .. }))
            && self.leaked.get(block) == Some(&true)
    }

    pub fn is_leaked(&self, block: usize) -> bool {
        self.leaked.get(block) == Some(&true)
    }
}
