//! Each live block holds a pattern of its own, and a zeroed block starts as zeros.

use std::ops::Range;

use crate::exec::{BLOCK, Evidence, Fault, Instance, Request, Step};
use crate::memory::pattern::{self, Phase};
use crate::model::{BlockId, Kind};
use crate::oracle::check::{Audit, Check, Model, NewBlock};
use crate::oracle::listing::Listing;
use crate::oracle::shadow::Live;

/// A run writes whole blocks until it has written this much, so that its time stays bounded.
const WHOLE_BYTES_PER_RUN: usize = 512 << 20;
/// Beyond that, or this size, a block holds its pattern only at its ends.
const LARGEST_WHOLE: usize = 32 << 20;
const END_BYTES: usize = 512;
const FREED: u8 = 0xdd;

#[derive(Default)]
pub(crate) struct Content {
    large_bytes: usize,
    /// The serial of the last large block that was written whole.
    last_whole: u32,
}

#[cold]
fn clobbered(heap: &Instance, id: BlockId, damage: &Range<usize>, when: &str) -> Box<Fault> {
    let message = format!("bytes {} of block {BLOCK} changed {when}", heap.place(damage));
    heap.fault(Kind::Clobbered, message).naming(id).at(heap.span(damage))
}

fn intact(heap: &Instance, id: BlockId, damage: Option<Range<usize>>) -> Step {
    let Some(damage) = damage else { return Ok(()) };
    Err(clobbered(heap, id, &damage, "while it was live").seen_by(Evidence::Audit).into())
}

/// From the first to the last byte that is not zero.
fn not_zero(bytes: &mut [u8], _: Phase) -> Option<Range<usize>> {
    let set = |byte: &u8| *byte != 0;
    // Unlike a search, this is vectorised.
    let any = bytes.iter().fold(0, |any, byte| any | byte) != 0;
    any.then(|| Some(bytes.iter().position(set)?..bytes.iter().rposition(set)? + 1))?
}

/// Whether the block has bytes, and so few that it is always written whole.
#[inline]
fn is_small(heap: &Instance, live: &Live) -> bool {
    (1..=2 * END_BYTES).contains(&live.usable.len()) && heap.contract().addressable
}

impl Content {
    /// Calls `each` on the parts of `live` that hold its pattern, as they lie in `place`, until
    /// it finds something.
    #[inline(never)]
    fn find(
        &self,
        heap: &mut Instance,
        live: Live,
        place: Range<usize>,
        mut each: impl FnMut(&mut [u8], Phase) -> Option<Range<usize>>,
    ) -> Option<Range<usize>> {
        let len = if heap.contract().addressable { live.usable.len() } else { 0 };
        let mut visit = |from: usize, to: usize| {
            let part = Some(place.start + from..place.end.min(place.start + to))
                .filter(|part| !part.is_empty())?;
            // A block that has been unmapped is another check's to report.
            heap.arena.region_of(&part)?;
            let found = each(heap.arena.bytes(part.clone()), Phase::nth(live.serial).plus(from))?;
            Some(part.start + found.start..part.start + found.end)
        };
        match len <= 2 * END_BYTES || len <= LARGEST_WHOLE && live.serial <= self.last_whole {
            true => visit(0, len),
            false => visit(0, END_BYTES).or_else(|| visit(len - END_BYTES, len)),
        }
    }

    fn damage(
        &self,
        heap: &mut Instance,
        live: &Live,
        place: Range<usize>,
    ) -> Option<Range<usize>> {
        self.find(heap, live.clone(), place, |bytes, phase| pattern::damage(bytes, phase))
    }

    /// A resize zeroes only what the block gains, beyond what its owner could use before.
    #[inline(never)]
    fn first_not_zero(&self, heap: &mut Instance, new: &NewBlock) -> Option<Range<usize>> {
        let Some(old) = &new.old else {
            return self.find(heap, new.live.clone(), new.block.bytes(), not_zero);
        };
        let gained = new.block.address() + old.usable.len()..new.block.bytes().end;
        let gained = gained.start..gained.end.min(gained.start.saturating_add(LARGEST_WHOLE));
        let is_touchable = !gained.is_empty() && heap.contract().addressable;
        let dirty = is_touchable
            .then(|| not_zero(heap.arena.bytes(gained.clone()), Phase::default()))??;
        Some(gained.start + dirty.start..gained.start + dirty.end)
    }

    fn check(&self, heap: &mut Instance, id: BlockId, live: &Live) -> Step {
        let damage = self.damage(heap, live, live.usable.clone());
        intact(heap, id, damage)
    }
}

impl Check for Content {
    #[inline(always)]
    fn admit(&mut self, heap: &mut Instance, _: &mut Model, new: &mut NewBlock) -> Step {
        let Some((old, before)) = new.old.as_ref().zip(new.request.old) else { return Ok(()) };
        let kept = new.live.usable.start..new.live.usable.start + before.size.min(new.block.size);
        let Some(damage) = self.damage(heap, old, kept) else { return Ok(()) };
        Err(clobbered(heap, new.request.id, &damage, "when it was resized").into())
    }

    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, _: &mut Model, new: &NewBlock) -> Step {
        let len = new.live.usable.len();
        if (2 * END_BYTES + 1..=LARGEST_WHOLE).contains(&len)
            && self.large_bytes < WHOLE_BYTES_PER_RUN
        {
            self.large_bytes += len;
            self.last_whole = new.live.serial;
        }
        if new.request.zeroed
            && let Some(dirty) = self.first_not_zero(heap, new)
        {
            let message = format!("a zeroed block is not zero at {}", heap.place(&dirty));
            return Err(heap.fault(Kind::NotZeroed, message).at(heap.span(&dirty)).into());
        }
        if is_small(heap, &new.live) {
            pattern::write(heap.arena.bytes(new.live.usable.clone()), Phase::nth(new.live.serial));
        } else {
            self.find(heap, new.live.clone(), new.live.usable.clone(), |bytes, phase| {
                pattern::write(bytes, phase);
                None
            });
        }
        Ok(())
    }

    fn refused(&mut self, heap: &mut Instance, model: &mut Model, request: &Request) -> Step {
        let live = request.old.and_then(|_| model.shadow.get(request.id));
        let damage = live.and_then(|live| self.damage(heap, live, live.usable.clone()));
        let Some(damage) = damage else { return Ok(()) };
        Err(clobbered(heap, request.id, &damage, "in a realloc that was refused").into())
    }

    fn resizing(
        &mut self,
        heap: &mut Instance,
        _: &mut Model,
        id: BlockId,
        live: &Live,
        _: usize,
    ) -> Step {
        self.check(heap, id, live)
    }

    /// Also overwrites the block, so that an allocator cannot count on what was there.
    #[inline(always)]
    fn freeing(&mut self, heap: &mut Instance, _: &mut Model, id: BlockId, live: &Live) -> Step {
        if is_small(heap, live)
            && pattern::replace(
                heap.arena.bytes(live.usable.clone()),
                Phase::nth(live.serial),
                FREED,
            )
        {
            return Ok(());
        }
        let damage = self.find(heap, live.clone(), live.usable.clone(), |bytes, phase| {
            if pattern::replace(bytes, phase, FREED) { None } else { pattern::damage(bytes, phase) }
        });
        intact(heap, id, damage)
    }

    /// A block is checked when it is freed anyway; this finds the damage sooner.
    fn audit(&mut self, heap: &mut Instance, model: &mut Model, level: Audit) -> Step {
        if matches!(level, Audit::Thorough) {
            for (id, live) in model.shadow.iter() {
                self.check(heap, id, live)?;
            }
        }
        Ok(())
    }

    fn describe(&mut self, heap: &mut Instance, _: &mut Model, listing: &mut Listing) -> Step {
        listing.add("content", heap.contract().addressable, Some("addressable=yes"));
        Ok(())
    }
}
