//! What every format is turned into.

use heapfuzz::__internal::Op;

use crate::sites::SiteId;

/// One thing that the program asked of its allocator.
///
/// Block numbers are dense, and a block is live from its allocation to its free.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Event {
    pub op: Op,
    pub line: u64,
    pub site: SiteId,
    /// Whether the log gives the alignment in `op`.
    pub states_align: bool,
    /// Whether the request got no memory in the logged run. Then it changes nothing, and the
    /// block number of an allocation means nothing.
    pub failed: bool,
}

impl Event {
    pub fn new(op: Op, line: u64) -> Self {
        Self { op, line, site: SiteId::NONE, states_align: false, failed: false }
    }

    /// The bytes asked for, if this is a request.
    pub fn requested(&self) -> Option<usize> {
        match self.op {
            Op::Alloc { size, .. } | Op::AllocAt { size, .. } | Op::Realloc { size, .. } => {
                Some(size)
            }
            _ => None,
        }
    }
}
