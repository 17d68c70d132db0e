//! The heap in the log over time: its pictures, and where it is heading.

use std::io;

use super::heap::Heap;
use super::map::Map;
use super::survey::{Change, follow};
use crate::event::narrow;
use crate::explain::picture::{Picture, column_moments};
use crate::explain::program::Study;
use crate::explain::report::{Column, Timeline, Trend};

const PARTS: usize = 16;
/// Besides a pile, growth counts if the second half of the run adds this fraction and never dips.
const GROWTH_DIVISOR: u128 = 20;

pub(super) fn timeline(study: &Study<'_>, heap: &Heap) -> io::Result<Timeline> {
    let events = heap.survey.failure.map_or(study.profile.events, |failure| failure.before);
    let mut timeline = Timeline { events, heap: narrow(heap.size), ..Timeline::default() };
    let mut samples = column_moments(events, study.profile.block_numbers).peekable();
    let (mut bytes, mut most) = (0_u128, 0);
    follow(study, heap.survey.placement, events, |blocks, done, change| {
        if let Some(Change { old, new, .. }) = change {
            bytes = bytes + u128::from(new.1) - u128::from(old.1);
        }
        most = most.max(bytes);
        if samples.next_if_eq(&done).is_some() {
            let live = blocks.by_address();
            let map = Map { live: &live, ..heap.map() };
            let mut picture = Picture::new(heap.size);
            for block in &live {
                let span = map.span(block);
                picture.add(span.start, span.end - span.start, block.leaked);
            }
            timeline.columns.push(Column {
                events: done,
                live: narrow(most),
                rows: picture.rows(),
            });
            timeline.largest_free.push((done, narrow(map.widest_gap(|_| true))));
            most = 0;
        }
    })?;
    Ok(timeline)
}

#[derive(Clone, Copy, Default)]
struct Part {
    floor: u128,
    /// The most bytes that do not pile up.
    working: u128,
    /// Those that do, at its end.
    piled: u128,
}

pub(super) fn trend(study: &Study<'_>, heap: &Heap) -> io::Result<Trend> {
    // What is freed after the last request is tidying up.
    let events = study.profile.served();
    let mut parts: Vec<Part> = Vec::new();
    let (mut working, mut piled) = (0_u128, 0_u128);
    let taken = |(address, size): (u64, u64)| match address {
        0 => 0,
        _ => u128::from(heap.survey.layout.footprint(size)),
    };
    follow(study, heap.survey.placement, events, |_, done, change| {
        if let Some(Change { old, new, leaked, .. }) = change {
            let bytes = if leaked { &mut piled } else { &mut working };
            *bytes = *bytes + taken(new) - taken(old);
        }
        let index = ((done - 1) * PARTS as u64 / events) as usize;
        let floor = working + piled;
        parts.resize(index + 1, Part { floor, working, piled });
        let part = &mut parts[index];
        *part = Part { floor: part.floor.min(floor), working: part.working.max(working), piled };
    })?;
    let per_part = growth_per_part(&parts);
    let per_event = per_part * PARTS as f64 / events.max(1) as f64;
    let peak = parts.iter().skip(PARTS / 2).map(|part| part.working).max().unwrap_or(0) + piled;
    let room = u128::from(heap.size).saturating_sub(peak);
    Ok(Trend {
        events: study.profile.events,
        floor: parts.iter().map(|part| narrow(part.floor)).collect(),
        growth_per_1000_events: (per_event * 1e6).round() / 1e3,
        runs_out_after_events: (per_event > 0.0 && heap.is_given)
            .then(|| (room as f64 / per_event) as u64),
    })
}

fn growth_per_part(parts: &[Part]) -> f64 {
    let Some(late) = parts.get(PARTS / 2 - 1..PARTS) else { return 0.0 };
    let (first, last) = (late[0], late[PARTS / 2]);
    // A leak may have started late, so its rate counts from the part before it began.
    let start = late.iter().rposition(|part| part.piled == 0).unwrap_or(0);
    let of_pile = match last.piled > first.piled {
        true => last.piled.saturating_sub(late[start].piled) as f64 / (PARTS / 2 - start) as f64,
        false => 0.0,
    };
    let rises = late.windows(2).filter(|pair| pair[1].floor > pair[0].floor).count();
    let is_growing = late.is_sorted_by_key(|part| part.floor)
        && rises >= PARTS / 4
        && (last.floor - first.floor) * GROWTH_DIVISOR > last.floor;
    // A small pile must not hide that everything else grows faster.
    match is_growing {
        true => of_pile.max((last.floor - first.floor) as f64 / (PARTS / 2) as f64),
        false => of_pile,
    }
}
