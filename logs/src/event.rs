//! What every format is turned into.

use heapfuzz::__internal::Op;

use crate::sites::SiteId;

/// One thing that the program asked of its allocator.
///
/// Block numbers are dense, and a block is live from its allocation to its free. The operation
/// is one that a trace of version 1 can have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Event {
    pub op: Op,
    pub line: u64,
    pub site: SiteId,
    /// Where the logged run put the block of a request. It is 0 if the log does not say.
    pub address: u64,
    /// Whether the log gives the alignment in `op`.
    pub states_align: bool,
    /// Whether the request got no memory in the logged run. Then it changes nothing, and the
    /// block number of an allocation means nothing.
    pub failed: bool,
}

impl Event {
    pub fn new(op: Op, line: u64) -> Self {
        Self { op, line, site: SiteId::NONE, address: 0, states_align: false, failed: false }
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

    /// Whether a block came of it, went, or was resized.
    pub fn changes_size(&self) -> bool {
        !self.failed && (self.requested().is_some() || matches!(self.op, Op::Free { .. }))
    }

    /// Whether a new block came of it.
    pub fn allocates(&self) -> bool {
        !self.failed && matches!(self.op, Op::Alloc { .. } | Op::AllocAt { .. })
    }
}

/// A figure of a 64-bit log may be too large for a 32-bit build, which takes the nearest.
pub(crate) fn narrow(bytes: impl TryInto<usize>) -> usize {
    bytes.try_into().unwrap_or(usize::MAX)
}
