//! Follows the blocks through a log up to one moment, and learns the heap from their addresses.

use std::io;
use std::ops::ControlFlow;

use heapfuzz::__internal::{Align, BlockId};

use super::layout::{Layout, Neighbours};
use super::model::Model;
use super::regions::{Coverage, Regions};
use crate::event::Event;
use crate::explain::program::{Failure, Study, WithoutPiles};

/// glibc maps a block of this size by itself, just after the start of a page, and unmaps it again.
const MAPPED_SIZE: u64 = 128 << 10;
const PAGE: u64 = 4096;

/// Who says where the blocks are.
#[derive(Clone, Copy)]
pub(super) enum Placement {
    Logged,
    /// A model of this layout and so many bytes.
    Modelled(Layout, u64),
}

#[derive(Clone, Copy)]
pub(super) struct Live {
    pub address: u64,
    pub size: u64,
    pub id: BlockId,
    pub leaked: bool,
}

/// The blocks that are live, while a log is being followed.
pub(super) struct Blocks<'a> {
    /// An address and a size, by block number. The address of a freed block is 0.
    placed: Vec<(u64, u64)>,
    piles: WithoutPiles<'a>,
}

impl Blocks<'_> {
    pub fn by_address(&self) -> Vec<Live> {
        let live = self.placed.iter().zip(0..).filter(|((address, _), _)| *address != 0);
        let mut live: Vec<Live> = live
            .map(|(&(address, size), id)| Live {
                address,
                size,
                id,
                leaked: self.piles.is_leaked(id as usize),
            })
            .collect();
        live.sort_unstable_by_key(|block| block.address);
        live
    }
}

/// One change to a block: its address and size before and after, where the address 0 means none.
pub(super) struct Change {
    pub id: usize,
    pub old: (u64, u64),
    pub new: (u64, u64),
    pub leaked: bool,
}

/// Shows `visit` the blocks after each of the first `events`, with the events done and the change
/// if there is one. It stops early, with the failure, where a model refuses a request.
pub(super) fn follow<'a>(
    study: &'a Study<'_>,
    placement: Placement,
    events: u64,
    mut visit: impl FnMut(&Blocks<'a>, u64, Option<Change>),
) -> io::Result<(Blocks<'a>, Option<Failure>)> {
    let placed = vec![(0, 0); study.profile.block_numbers];
    let mut blocks = Blocks { placed, piles: WithoutPiles::new(&study.piles) };
    let mut model = match placement {
        Placement::Logged => None,
        Placement::Modelled(layout, bytes) => {
            Some(Model::new(layout, std::slice::from_ref(&(0..bytes))))
        }
    };
    let (mut before, mut allocations) = (0, 0);
    let stop = study.log.try_each(Align::ONE, |event: &Event| {
        if before == events {
            return ControlFlow::Break(None);
        }
        let mut change = None;
        if let Some(id) = event.op.block().filter(|_| event.changes_size()) {
            let Some(address) =
                model.as_mut().map_or(Some(event.address), |model| model.apply(event))
            else {
                return ControlFlow::Break(Some(Failure {
                    event: *event,
                    before,
                    allocations,
                    others: 0,
                }));
            };
            let (id, new) =
                (id as usize, event.requested().map_or((0, 0), |size| (address, size as u64)));
            let old = std::mem::replace(&mut blocks.placed[id], new);
            change = Some(Change { id, old, new, leaked: blocks.piles.drops(event) });
        }
        before += 1;
        allocations += u64::from(event.allocates());
        visit(&blocks, before, change);
        ControlFlow::Continue(())
    })?;
    Ok((blocks, stop.flatten()))
}

/// The heap at a failure, or else at the peak.
pub(super) struct Survey {
    pub placement: Placement,
    pub layout: Layout,
    /// As far as blocks have reached.
    pub regions: Regions,
    pub failure: Option<Failure>,
    /// The events before the moment.
    pub events: u64,
    /// By address.
    pub live: Vec<Live>,
}

impl Survey {
    pub fn take(study: &Study<'_>, placement: Placement) -> io::Result<Self> {
        let (mut neighbours, mut coverage) = (Neighbours::new(), Coverage::default());
        let (mut newest, mut at_peak) = (0, Vec::new());
        let is_mapped = |(address, size): (u64, u64)| {
            matches!(placement, Placement::Logged)
                && size >= MAPPED_SIZE
                && matches!(address % PAGE, 8 | 16)
                && study.log.is_of_process()
        };
        let extent = |(address, size): (u64, u64)| address..address.saturating_add(size);
        let events = study.failure.map_or(study.profile.events, |failure| failure.before);
        let (blocks, refusal) = follow(study, placement, events, |blocks, done, change| {
            if let Some(Change { id, new: new @ (1.., _), .. }) = change {
                if blocks.placed[newest].0 != 0 {
                    neighbours.note(blocks.placed[newest], new);
                }
                newest = id;
                if !is_mapped(new) {
                    coverage.add(extent(new));
                }
            }
            if study.failure.is_none() && done == study.profile.peak.events {
                at_peak = blocks.by_address();
            }
        })?;
        let failure = refusal.or(study.failure);
        let live = if failure.is_some() { blocks.by_address() } else { at_peak };
        let place = |block: &Live| (block.address, block.size);
        live.windows(2).for_each(|pair| neighbours.note(place(&pair[0]), place(&pair[1])));
        live.iter()
            .map(place)
            .filter(|&block| is_mapped(block))
            .for_each(|block| coverage.add(extent(block)));
        let layout = match placement {
            Placement::Logged => neighbours.layout(study.log.summary().usual_align.bytes() as u64),
            Placement::Modelled(layout, _) => layout,
        };
        let events = failure.map_or(study.profile.peak.events, |failure| failure.before);
        Ok(Self {
            placement,
            layout,
            regions: coverage.into_regions(&layout),
            failure,
            events,
            live,
        })
    }

    /// What the live blocks take, with their headers.
    pub fn taken(&self) -> u64 {
        self.live.iter().fold(0, |sum, block| sum.saturating_add(self.layout.footprint(block.size)))
    }
}
