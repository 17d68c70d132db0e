//! Regions that the harness lays out and hands to the subject.

use std::ops::Range;

use super::Memory;
use crate::error::{Error, Resource};
use crate::memory::{Arena, Garbage, Isolation};
use crate::model::{Shape, Side};

pub(crate) struct Regions;

impl Memory for Regions {
    fn isolation(&self) -> Isolation {
        Isolation::InProcess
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
