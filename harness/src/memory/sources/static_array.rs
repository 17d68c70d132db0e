//! An array in the subject's library, whose writable segment holds all its state.

use std::ops::Range;

use super::Memory;
use super::mappings::Load;
use crate::error::Error;
use crate::memory::{Arena, Garbage, Isolation};
use crate::model::Shape;

pub(crate) struct StaticArray {
    pub load: Load,
    /// Puts the segment back as it was loaded. It is called only when no heap is in use.
    pub restore: Box<dyn Fn() + Send + Sync>,
}

impl Memory for StaticArray {
    /// Only workers load libraries.
    fn isolation(&self) -> Isolation {
        Isolation::Worker
    }

    fn has_library(&self) -> bool {
        true
    }

    fn load(&self, arena: &mut Arena) {
        arena.elsewhere = vec![(self.load)()];
    }

    fn reset(&self, arena: &mut Arena, _: Shape, _: Garbage) -> Result<Range<usize>, Error> {
        (self.restore)();
        // SAFETY: a library is never unloaded, so its segment stays accessible.
        unsafe { arena.set_own_regions(std::iter::empty()) };
        Ok(self.bounds(arena))
    }

    fn takes_regions(&self) -> bool {
        false
    }
}
