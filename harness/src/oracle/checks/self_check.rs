//! The subject's own check of its invariants passes.

use crate::exec::{Evidence, Instance, Step};
use crate::model::Kind;
use crate::oracle::check::{Audit, Check, Model};
use crate::oracle::listing::{Hook, Listing};
use crate::text::printable;

#[derive(Default)]
pub(crate) struct SelfCheck;

impl Check for SelfCheck {
    fn audit(&mut self, heap: &mut Instance, _: &mut Model, _: Audit) -> Step {
        let Err(broken) = heap.self_check() else { return Ok(()) };
        let message = format!("the allocator's self-check failed: {}", printable(broken));
        Err(heap.fault(Kind::WrongStats, message).seen_by(Evidence::Audit).into())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        let hook = Hook::everywhere("self_check", "check");
        match heap.has_self_check() {
            Some(has_one) => listing.add("self-check", has_one, hook.name(heap)),
            None => listing.always("self-check (if it has one)"),
        }
        Ok(())
    }
}
