//! A script with the names and labels that a person gives it.

use std::borrow::Cow;
use std::fmt;

use super::{BlockId, Kind, Script};

/// What a saved trace is expected to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Expect {
    Clean,
    Untested,
    Finding(Kind),
}

impl Expect {
    /// The version of the text format that brought its word.
    pub(crate) fn version(self) -> u8 {
        match self {
            Self::Finding(Kind::Nonconforming) => 3,
            Self::Untested | Self::Finding(Kind::OverRead) => 2,
            _ => 1,
        }
    }
}

impl fmt::Display for Expect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Clean => f.pad("clean"),
            Self::Untested => f.pad("untested"),
            Self::Finding(kind) => kind.fmt(f),
        }
    }
}

/// A heap and a sequence of operations on it.
///
/// It prints as, and parses from, the text format. Any bytes decode to one, through
/// [`from_bytes`](Self::from_bytes) or `Arbitrary`.
///
/// ```
/// let trace: heapfuzz::Trace = "heapfuzz-trace 1\nheap 4K\nalloc a 24\nfree a\n".parse()?;
/// assert_eq!(trace.len(), 2);
/// # Ok::<(), heapfuzz::TraceError>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Trace {
    pub(crate) script: Script,
    /// The heap's size, if it is too large for this word size.
    pub(crate) wide_heap: Option<u64>,
    /// By block; empty if all have their default names.
    pub(crate) names: Vec<String>,
    pub(crate) subject: Option<String>,
    pub(crate) expect: Option<Expect>,
}

impl Trace {
    pub(crate) fn from_script(script: Script) -> Self {
        Self { script, ..Self::default() }
    }

    /// The number of operations.
    #[must_use]
    pub fn len(&self) -> usize {
        self.script.ops.len()
    }

    /// Whether the trace only builds a heap.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.script.ops.is_empty()
    }

    /// The name on the `subject` line.
    #[must_use]
    pub fn subject(&self) -> Option<&str> {
        self.subject.as_deref()
    }

    #[doc(hidden)]
    #[must_use]
    pub fn expected(&self) -> Option<Expect> {
        self.expect
    }

    /// The same operations with `subject` and `expect` lines.
    #[doc(hidden)]
    #[must_use]
    pub fn labelled(mut self, subject: &str, expect: Option<Expect>) -> Self {
        let unfit = |c: char| c.is_whitespace() || c.is_control() || c == '#';
        self.subject = (!subject.is_empty()).then(|| subject.replace(unfit, "_"));
        self.expect = expect;
        self
    }

    /// The same names for other operations.
    pub(crate) fn with_script(&self, script: Script) -> Self {
        Self { script, names: self.names.clone(), subject: self.subject.clone(), ..Self::default() }
    }

    pub(crate) fn name(&self, block: BlockId) -> Cow<'_, str> {
        self.names.get(block as usize).map_or_else(|| default_name(block).into(), Cow::from)
    }
}

/// The name of a block that has none of its own: a to z, then a1 to z1, and so on.
#[must_use]
pub fn default_name(block: BlockId) -> String {
    let letter = char::from(b'a' + (block % 26) as u8);
    match block / 26 {
        0 => letter.to_string(),
        round => format!("{letter}{round}"),
    }
}
