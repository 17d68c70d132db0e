//! Allocate, free and realloc, with the checks on each block.

use std::ops::Range;

use super::shadow::Live;
use super::{BLOCK, Effect, Evidence, Fault, Runner, Step};
use crate::rig::Held;
use crate::subject::Skip;
use crate::text::counted;
use crate::trace::{Align, BlockId};
use crate::{Kind, Placement};

impl Runner {
    #[inline(always)]
    pub(super) fn alloc(
        &mut self,
        block: BlockId,
        size: usize,
        align: Align,
        zeroed: bool,
        at: Option<usize>,
    ) -> Step<Effect> {
        let answer = match (at, zeroed) {
            (None, false) => self.rig.allocate(size, align),
            (None, true) => self.rig.allocate_zeroed(size, align),
            (Some(at), false) => self.rig.allocate_at(at, size, align),
            (Some(_), true) => Err(Skip::NoZeroed),
        };
        let held = match answer {
            Ok(Some(held)) => held,
            Ok(None) => return self.refused(size, align, at),
            Err(skip) => return Ok(Effect::Skipped(skip)),
        };
        let live = self.admit(held)?;
        if zeroed && let Some(dirty) = live.content.not_zero(&mut self.rig.arena, size) {
            self.shadow.insert(block, live);
            return Err(self.not_zeroed(dirty).into());
        }
        let placed = match (at, self.rig.contract().placement) {
            (None, Placement::Any) => Ok(()),
            _ => self.check_placement(live.held.address(), live.extent.clone(), (size, align, at)),
        };
        self.keep(block, live, placed)
    }

    #[inline(always)]
    fn keep(&mut self, block: BlockId, live: Live, placed: Step) -> Step<Effect> {
        live.content.paint(&mut self.rig.arena);
        self.shadow.insert(block, live);
        if placed.is_err() {
            self.check_passed_over()?;
        }
        placed.map(|()| Effect::Done)
    }

    #[inline(always)]
    pub(super) fn free(&mut self, block: BlockId) -> Step<Effect> {
        let Some(live) = self.shadow.remove(block) else { return Ok(Effect::NoBlock) };
        if let Some(damage) = live.content.wipe(&mut self.rig.arena) {
            return Err(self.changed_while_live(block, &damage).into());
        }
        self.rig.free(live.held);
        Ok(Effect::Done)
    }

    #[inline(never)]
    pub(super) fn realloc(&mut self, block: BlockId, size: usize) -> Step<Effect> {
        let Some(mut old) = self.shadow.remove(block) else { return Ok(Effect::NoBlock) };
        if let Some(damage) = old.content.damage(&mut self.rig.arena, usize::MAX) {
            return Err(self.changed_while_live(block, &damage).into());
        }
        let (old_address, kept) = (old.held.address(), old.held.size().min(size));
        let (extent, mut content, align) = (old.extent.clone(), old.content, old.held.align());
        let answer = self.rig.reallocate(&mut old.held, size);
        if answer != Ok(true) {
            self.shadow.insert(block, old);
            if let Err(skip) = answer {
                return Ok(Effect::Skipped(skip));
            }
            if let Some(damage) = content.damage(&mut self.rig.arena, usize::MAX) {
                return Err(self.clobbered(block, &damage, "in a realloc that was refused").into());
            }
            self.check_realloc_in_place(old_address, &extent, size, align, None)?;
            return self.refused(size, align, None);
        }
        let live = self.admit(old.held)?;
        content.start = live.content.start;
        if let Some(damage) = content.damage(&mut self.rig.arena, kept.min(live.content.len)) {
            return Err(self.clobbered(block, &damage, "when it was resized").into());
        }
        let address = live.held.address();
        let placed = self.check_realloc_in_place(old_address, &extent, size, align, Some(address));
        self.keep(block, live, placed)
    }

    /// Checks a block that the subject has returned, before anything touches it.
    #[inline(always)]
    fn admit(&mut self, held: Held) -> Step<Live> {
        self.state.tally.granted += 1;
        let start = held.address().wrapping_sub(self.rig.arena.base_address());
        let mut usable = start..start.saturating_add(held.size());
        let inside = self.rig.arena.region_of(&usable).is_some();
        if !inside && held.size() > 0 {
            return Err(self.outside(usable).into());
        }
        if held.address() & (held.align().bytes() - 1) != 0 {
            return Err(self.misaligned(usable, held.align()).into());
        }
        // A block of no size may be a dangling pointer, about which nothing can be asked.
        if !inside {
            return Ok(Live { held, extent: 0..0, content: self.state.painter.next(0, 0) });
        }
        if !self.state.lacks_granted_sizes {
            match self.rig.granted_size(&held) {
                Some(granted) => usable = self.granted(usable, granted)?,
                None => self.state.lacks_granted_sizes = true,
            }
        }
        let mut extent = usable.clone();
        if !self.state.lacks_footprints {
            match self.rig.footprint(&held) {
                Some(footprint) => {
                    extent = self.footprint(&usable, &footprint)?;
                    self.state.has_footprints = true;
                }
                None => self.state.lacks_footprints = true,
            }
        }
        if !extent.is_empty() && self.shadow.meets(&extent) {
            return Err(self.overlap(extent).into());
        }
        let touchable = if self.rig.contract().addressable { usable.len() } else { 0 };
        Ok(Live { held, extent, content: self.state.painter.next(start, touchable) })
    }

    #[inline(always)]
    fn granted(&self, requested: Range<usize>, granted: usize) -> Step<Range<usize>> {
        let usable = requested.start..requested.start.saturating_add(granted);
        if granted < requested.len() {
            Err(self.granted_too_little(requested, granted).into())
        } else if self.rig.arena.region_of(&usable).is_none() {
            Err(self.outside(usable).into())
        } else {
            Ok(usable)
        }
    }

    #[inline(always)]
    fn footprint(&self, usable: &Range<usize>, addresses: &Range<usize>) -> Step<Range<usize>> {
        let extent = self.in_arena(addresses);
        if self.rig.arena.region_of(&extent).is_none() {
            Err(self.outside(extent).into())
        } else if extent.start > usable.start || extent.end < usable.end {
            Err(self.footprint_too_small(extent, usable.clone()).into())
        } else {
            Ok(extent)
        }
    }

    #[cold]
    fn granted_too_little(&self, requested: Range<usize>, granted: usize) -> Box<Fault> {
        let asked = counted(requested.len(), "byte");
        let message = format!("a block of {asked} is said to hold only {granted}");
        self.fault(Kind::WrongStats, message).at(self.span(&requested))
    }

    #[cold]
    fn footprint_too_small(&self, extent: Range<usize>, usable: Range<usize>) -> Box<Fault> {
        let (extent, block) = (self.place(&extent), self.place(&usable));
        let message = format!("the footprint {extent} does not hold its block at {block}");
        self.fault(Kind::WrongStats, message).at(self.span(&usable))
    }

    #[cold]
    fn not_zeroed(&self, dirty: Range<usize>) -> Box<Fault> {
        let message = format!("a zeroed block is not zero at {}", self.place(&dirty));
        self.fault(Kind::NotZeroed, message).at(self.span(&dirty))
    }

    #[cold]
    fn outside(&self, range: Range<usize>) -> Box<Fault> {
        let message = format!("a block at {} is not inside the heap", self.place(&range));
        let (fault, span) = (self.fault(Kind::OutOfBounds, message), self.span(&range));
        if span.start.unsigned_abs() < 1 << 36 && !span.is_empty() { fault.at(span) } else { fault }
    }

    #[cold]
    fn misaligned(&self, usable: Range<usize>, align: Align) -> Box<Fault> {
        let (place, align) = (self.place(&usable), align.bytes());
        let message = format!("the block at {place} is not aligned to {align} bytes");
        let fault = self.fault(Kind::Misaligned, message);
        if usable.is_empty() { fault } else { fault.at(self.span(&usable)) }
    }

    #[cold]
    fn overlap(&self, extent: Range<usize>) -> Box<Fault> {
        let (other, shared) = self.shadow.culprit(&extent).expect("the marks mirror the blocks");
        let (place, bytes) = (self.place(&extent), counted(shared.len(), "byte"));
        let message = format!("the block at {place} shares {bytes} with live block {BLOCK}");
        self.fault(Kind::Overlap, message).naming(other).at(self.span(&shared))
    }

    #[cold]
    fn clobbered(&self, block: BlockId, damage: &Range<usize>, when: &str) -> Box<Fault> {
        let message = format!("bytes {} of block {BLOCK} changed {when}", self.place(damage));
        self.fault(Kind::Clobbered, message).naming(block).at(self.span(damage))
    }

    #[cold]
    pub(super) fn changed_while_live(&self, block: BlockId, damage: &Range<usize>) -> Box<Fault> {
        self.clobbered(block, damage, "while it was live").seen_by(Evidence::Audit)
    }
}
