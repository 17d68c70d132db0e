//! What the caller wants to know.

use heapfuzz::__internal::Align;

/// What to find out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The heap's size. Without it, that of a trace, or else the smallest that fits.
    pub heap: Option<usize>,
    /// The alignment of requests for which the log gives none.
    pub align: Option<Align>,
    /// Whether to sample the heap over time.
    pub timeline: bool,
}
