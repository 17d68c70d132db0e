//! The subject's walks agree with the shadow model.

use std::ops::Range;

use crate::exec::{Instance, Step, Stop};
use crate::model::Kind;
use crate::oracle::check::{Audit, Check, Model};
use crate::oracle::listing::{Hook, Listing};
use crate::ranges;

#[derive(Default)]
pub(crate) struct Walk;

/// Without a walk of the overhead, that is what the subject does not show as free among new bytes.
fn note_overhead(heap: &mut Instance, model: &mut Model, new: &Range<usize>) -> Step {
    let walks = &mut model.walks;
    if walks.refresh_overhead(heap, &model.shadow)? {
        return model.check_walks(heap);
    }
    if walks.refresh_free(heap, &model.shadow)? {
        // Growth may move a sentinel, or put to use a sliver that was left over before.
        walks.overhead.push(new.clone());
        walks.overhead = ranges::difference(&ranges::union(walks.overhead.drain(..)), &walks.free);
    }
    Ok(())
}

impl Check for Walk {
    fn grown(&mut self, heap: &mut Instance, model: &mut Model, new: &Range<usize>) -> Step {
        match note_overhead(heap, model, new) {
            // The walk shows a live block as free. The run goes on, to learn if it is handed out.
            Err(Stop::Fault(fault)) if fault.kind == Kind::WrongStats && fault.block.is_some() => {
                model.deferred.get_or_insert(fault);
                Ok(())
            }
            noted => noted,
        }
    }

    fn audit(&mut self, heap: &mut Instance, model: &mut Model, _: Audit) -> Step {
        model.check_walks(heap)
    }

    fn describe(&mut self, heap: &mut Instance, model: &mut Model, listing: &mut Listing) -> Step {
        let hook = Hook { rust: "walk_free", plugin: Some("walk_free"), malloc: None };
        listing.add("free-list walk", heap.walk_free(&mut model.walks.free), hook.name(heap));
        Ok(())
    }
}
