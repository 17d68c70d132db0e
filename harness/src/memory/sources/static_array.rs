//! An array in the subject's library, whose writable segment holds all its blocks.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::{Fallback, Load, Loading, Memory};
use crate::error::{Error, Resource};
use crate::memory::{Arena, Garbage, Isolation};
use crate::model::Shape;

/// The ways to make a library as good as new. They are used only when no heap of it is in use.
pub(crate) trait Renew: Send + Sync {
    /// Puts its segment back as it was loaded.
    fn restore(&self);

    fn can_be_copied(&self) -> bool;

    /// Loads another copy of it, unless this process has built no heap yet. It gives the segment.
    fn unused_copy(&self) -> io::Result<Range<usize>>;
}

/// Where the subject keeps what it knows of its blocks.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum State {
    InSegment,
    /// It may also be in the C library's heap, in a mapping, or in the protection of pages.
    Anywhere,
}

#[derive(Clone)]
pub(crate) struct StaticArray {
    pub load: Load,
    pub loading: Loading,
    pub library: Arc<dyn Renew>,
    pub state: State,
}

impl Memory for StaticArray {
    fn isolation(&self) -> Isolation {
        match self.state {
            // Only workers load libraries.
            State::InSegment => Isolation::Worker,
            State::Anywhere => Isolation::ProcessPerRun,
        }
    }

    fn fallback(&self) -> Option<Fallback> {
        let careful = Self { state: State::Anywhere, ..self.clone() };
        (self.state == State::InSegment && self.library.can_be_copied()).then(|| Fallback {
            memory: Arc::new(careful),
            shortcut: "reset the allocator by copying its segment back",
        })
    }

    fn loading(&self) -> Option<Loading> {
        Some(self.loading)
    }

    fn load(&self, arena: &mut Arena) {
        arena.elsewhere = vec![(self.load)()];
    }

    fn reset(&self, arena: &mut Arena, _: Shape, _: Garbage) -> Result<Range<usize>, Error> {
        match self.state {
            State::InSegment => self.library.restore(),
            State::Anywhere => {
                let segment = self.library.unused_copy().map_err(Resource::Heap.lacking())?;
                arena.elsewhere = vec![segment];
            }
        }
        // SAFETY: a library is never unloaded, so its segment stays accessible.
        unsafe { arena.set_own_regions(std::iter::empty()) };
        Ok(self.bounds(arena))
    }

    fn takes_regions(&self) -> bool {
        false
    }
}
