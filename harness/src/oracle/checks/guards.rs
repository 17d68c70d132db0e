//! Nothing is written next to the regions.

use std::ops::Range;

use crate::exec::{Evidence, Instance, Step};
use crate::model::Kind;
use crate::oracle::check::{Audit, Check, Model};
use crate::oracle::listing::Listing;

/// Damage to the guards stays, so it is looked for only around new bytes and at the end.
#[derive(Default)]
pub(crate) struct Guards;

pub(crate) fn check(heap: &mut Instance) -> Step {
    let damage = heap.arena.damaged_guard();
    judge(heap, damage)
}

/// Looking at every region whenever one is added would take quadratic time.
fn check_newest(heap: &mut Instance) -> Step {
    let damage = heap.arena.damaged_guard_of_newest();
    judge(heap, damage)
}

fn judge(heap: &Instance, damage: Option<Range<usize>>) -> Step {
    let Some(damage) = damage else { return Ok(()) };
    let message = format!("the allocator wrote to {}, outside the heap", heap.place(&damage));
    Err(heap
        .fault(Kind::OutOfBounds, message)
        .at(heap.span(&damage))
        .seen_by(Evidence::Audit)
        .into())
}

impl Check for Guards {
    /// An extension turns guard bytes into heap, so they are checked while they can be.
    fn growing(&mut self, heap: &mut Instance, _: &mut Model) -> Step {
        check_newest(heap)
    }

    fn grown(&mut self, heap: &mut Instance, _: &mut Model, _: &Range<usize>) -> Step {
        check_newest(heap)
    }

    fn declined(&mut self, heap: &mut Instance, _: &mut Model) -> Step {
        check_newest(heap)
    }

    fn audit(&mut self, heap: &mut Instance, _: &mut Model, level: Audit) -> Step {
        if level >= Audit::Final { check(heap) } else { Ok(()) }
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        if heap.takes_regions() {
            listing.add("guard bytes", heap.contract().addressable, Some("addressable=yes"));
        }
        Ok(())
    }
}
