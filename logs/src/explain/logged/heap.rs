//! Settles how large the heap is. The addresses show only as far as blocks have reached.

use std::io;

use heapfuzz::__internal::Op;

use super::layout::Neighbours;
use super::map::Map;
use super::regions::Regions;
use super::survey::{Placement, Survey};
use crate::explain::evidence::is_nearly_full;
use crate::explain::program::Study;

/// Larger than any log can fill, yet safe to add to.
const ENDLESS: u64 = 1 << 62;

/// What is said of the heap's size.
#[derive(Clone, Copy)]
pub(in crate::explain) enum HeapSize {
    Unknown,
    Given(u64),
    /// It counts only if the addresses bear it out.
    Perhaps(u64),
    /// The question is about a heap of this size, whatever the log's was.
    Modelled(u64),
}

pub(super) struct Heap {
    pub survey: Survey,
    /// With the free room above the highest block.
    pub regions: Regions,
    pub size: u64,
    pub is_given: bool,
    /// How much more room there may be, if the size is not given and a request failed.
    pub doubt: u64,
    /// The size of the request that failed, and the room that it needs.
    pub request: u64,
    pub need: u64,
    pub request_is_guessed: bool,
}

impl Heap {
    pub fn rebuild(study: &Study<'_>, size: HeapSize) -> io::Result<Self> {
        let (survey, given) = survey(study, size)?;
        let (layout, seen) = (survey.layout, survey.regions.bytes());
        let map = Map { layout, regions: &survey.regions, live: &survey.live };
        let (top_gap, unseen) = (map.top_gap(), given.map_or(0, |size| size.saturating_sub(seen)));

        let mut request =
            survey.failure.and_then(|failure| failure.event.requested()).map(|size| size as u64);
        let widest = || map.widest_gap(|_| true).max(top_gap.saturating_add(unseen));
        let is_torn =
            survey.failure.map(|failure| failure.event.line) == study.log.summary().torn_failure;
        let request_is_guessed =
            request.is_some_and(|size| size == 0 || is_torn && layout.footprint(size) <= widest());
        if request_is_guessed {
            request = Some(widest().saturating_sub(layout.header()).saturating_add(1));
        }
        let padding = match survey.failure.map(|failure| failure.event.op) {
            Some(Op::Alloc { align, .. }) => (align.bytes() as u64).saturating_sub(layout.align),
            _ => 0,
        };
        let need = request.map_or(0, |size| layout.footprint(size).saturating_add(padding));
        // With more room at the top than this, the request would have been served.
        let most = match (request, survey.placement) {
            (Some(_), Placement::Logged) => {
                need.saturating_sub(top_gap.saturating_add(layout.align)).min(ENDLESS)
            }
            _ => unseen,
        };
        let is_unlikely =
            matches!(size, HeapSize::Perhaps(_)) && unseen.saturating_sub(most) > seen / 4;
        let given = given.filter(|_| !is_unlikely);
        let (tail, doubt) = match given {
            Some(_) => (unseen.min(most), 0),
            None if request_is_guessed => (0, 0),
            None => {
                // A heap that is mostly gaps need not have been used to its end.
                let taken = survey.taken();
                let wanted = taken.saturating_add(need);
                let is_open = taken < seen / 2
                    && is_nearly_full(wanted, seen)
                    && !is_nearly_full(wanted, seen.saturating_add(most / 2));
                if is_open { (most / 2, most - most / 2) } else { (0, most) }
            }
        };
        let regions = survey.regions.extended(tail);
        let size = given.unwrap_or(0).max(regions.bytes());
        let request = request.unwrap_or(0);
        Ok(Self {
            survey,
            regions,
            size,
            is_given: given.is_some(),
            doubt,
            request,
            need,
            request_is_guessed,
        })
    }

    pub fn map(&self) -> Map<'_> {
        Map { layout: self.survey.layout, regions: &self.regions, live: &self.survey.live }
    }

    pub fn has_logged_addresses(&self) -> bool {
        matches!(self.survey.placement, Placement::Logged)
    }
}

/// By the log's addresses if it has them and they fit, and else by a model. With the size that holds.
fn survey(study: &Study<'_>, size: HeapSize) -> io::Result<(Survey, Option<u64>)> {
    let summary = study.log.summary();
    let mut given = match size {
        HeapSize::Unknown => summary.stated_heap,
        HeapSize::Perhaps(size) => summary.stated_heap.or(Some(size)),
        HeapSize::Given(size) | HeapSize::Modelled(size) => Some(size),
    };
    let mut layout = Neighbours::new().layout(summary.usual_align.bytes() as u64);
    if summary.has_addresses || summary.stats.allocations == 0 {
        let survey = Survey::take(study, Placement::Logged)?;
        let seen = survey.regions.bytes();
        // The first block's header and the last one's rounding are only inferred.
        let fits = |size: u64| seen <= size.saturating_add(survey.layout.footprint(1));
        if !matches!(size, HeapSize::Given(_) | HeapSize::Modelled(_)) {
            given = given.filter(|&size| fits(size));
        }
        let blocks_overlap =
            survey.live.iter().map(|block| u128::from(block.size)).sum::<u128>() > seen.into();
        if given.is_none_or(fits) && !blocks_overlap && !matches!(size, HeapSize::Modelled(_)) {
            return Ok((survey, given));
        }
        layout = if blocks_overlap { layout } else { survey.layout };
    }
    let bytes = given.unwrap_or(ENDLESS).min(ENDLESS);
    Ok((Survey::take(study, Placement::Modelled(layout, bytes))?, given))
}
