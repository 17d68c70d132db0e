//! What a dying subject printed, and where it was.

use crate::wire::wire;

/// One call on a stack.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Frame {
    /// A function, with its source line if that is known.
    Named { function: String, source: Option<String> },
    /// An address in a file, which has yet to be looked up.
    InFile { file: String, offset: u64 },
}

wire!(enum Frame { Named { function, source }, InFile { file, offset } });

impl Frame {
    /// Whether it tells one place in a function from another.
    pub fn is_exact(&self) -> bool {
        !matches!(self, Self::Named { source: None, .. })
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct LastWords {
    /// Its last few lines.
    pub printed: Vec<String>,
    /// The subject's own, innermost first.
    pub frames: Vec<Frame>,
}

wire!(struct LastWords { printed, frames });
