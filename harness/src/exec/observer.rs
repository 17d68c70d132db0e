//! What the interpreter tells of each operation.

use std::ops::Range;

use super::{Block, Instance, Step};
use crate::model::{Align, BlockId};

/// An allocation or a realloc.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub id: BlockId,
    pub size: usize,
    pub align: Align,
    pub zeroed: bool,
    /// The address asked for.
    pub at: Option<usize>,
    /// The block as it was, for a realloc.
    pub old: Option<Block>,
}

impl Request {
    #[inline]
    pub fn new(id: BlockId, size: usize, align: Align) -> Self {
        Self { id, size, align, zeroed: false, at: None, old: None }
    }
}

/// An error ends the operation. `()` observes nothing.
#[allow(unused_variables)]
pub(crate) trait Observer {
    /// A new heap is about to be built over `region`. If it `may_stray`, it can have memory
    /// from elsewhere too.
    fn building(&mut self, region: Range<usize>, may_stray: bool) -> Step {
        Ok(())
    }

    /// The heap is about to be offered more bytes.
    fn growing(&mut self, heap: &mut Instance) -> Step {
        Ok(())
    }

    /// The subject has taken the `new` bytes, its first or further ones, or has declined them.
    fn offered(&mut self, heap: &mut Instance, new: Option<Range<usize>>) -> Step {
        Ok(())
    }

    fn granted(&mut self, heap: &mut Instance, request: Request, block: Block) -> Step {
        Ok(())
    }

    fn refused(&mut self, heap: &mut Instance, request: &Request) -> Step {
        Ok(())
    }

    /// The subject has answered a request with an alignment that C does not allow.
    fn answered_bad_align(&mut self, heap: &mut Instance) -> Step {
        Ok(())
    }

    /// A request was outside the contract after all.
    fn skipped(&mut self, heap: &mut Instance) -> Step {
        Ok(())
    }

    fn resizing(&mut self, heap: &mut Instance, id: BlockId, size: usize) -> Step {
        Ok(())
    }

    fn freeing(&mut self, heap: &mut Instance, id: BlockId) -> Step {
        Ok(())
    }
}

impl Observer for () {}
