//! Regions that the harness lays out and hands to the subject.

use std::ops::Range;
use std::sync::Arc;

use super::{Fallback, Memory};
use crate::error::{Error, Resource};
use crate::memory::{Arena, Garbage, Isolation};
use crate::model::{Shape, Side};

pub(crate) struct Regions {
    isolation: Isolation,
}

impl Regions {
    pub fn new() -> Self {
        Self { isolation: Isolation::InProcess }
    }
}

impl Memory for Regions {
    fn isolation(&self) -> Isolation {
        self.isolation
    }

    fn fallback(&self) -> Option<Fallback> {
        (self.isolation < Isolation::ProcessPerRun).then(|| Fallback {
            memory: Arc::new(Self { isolation: Isolation::ProcessPerRun }),
            shortcut: "ran many cases in one process",
        })
    }

    fn reset(
        &self,
        arena: &mut Arena,
        shape: Shape,
        garbage: Garbage,
    ) -> Result<Range<usize>, Error> {
        arena.clear().map_err(Resource::Heap.lacking())?;
        arena.push(shape, Side::Above, 1, garbage).map_err(Resource::Heap.lacking())
    }

    fn takes_regions(&self) -> bool {
        true
    }
}
