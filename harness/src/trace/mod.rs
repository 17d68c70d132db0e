//! A heap and the operations to run on it, as text and as fuzzer bytes.

mod bytes;
mod error;
mod file;
mod names;
mod op;
mod parse;

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::subject::Limits;
use crate::{Contract, Kind};
pub(crate) use bytes::MAX_FUZZED_REGION;
pub use error::TraceError;
pub use file::{read_raw, save_new, save_unique, trace_files};
pub use op::{Align, BlockId, Op, Shape, Side, default_name};
pub use parse::{Statement, TraceParser, starts_as_trace};

/// The first line of a text trace.
pub const HEADER: &str = "heapfuzz-trace 1";
/// The most operations in a trace, or events in a log.
pub const MAX_EVENTS: u64 = 100_000_000;
/// The most bytes in all regions together.
pub const MAX_HEAP: usize = 64 << 30;
pub(crate) const MAX_OFFSET: usize = 4 << 20;
const MAX_REGIONS: usize = 4096;

/// What a saved trace is expected to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Expect {
    Clean,
    Finding(Kind),
}

impl fmt::Display for Expect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Clean => f.pad("clean"),
            Self::Finding(kind) => kind.fmt(f),
        }
    }
}

/// The part of a trace that is run. Every block is allocated before it is used, and is not
/// allocated again before it is freed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Script {
    pub heap: Shape,
    /// Whether regions and extensions move to the nearest shape within the subject's contract.
    pub nearest: bool,
    pub ops: Vec<Op>,
}

impl Script {
    /// Makes any list of operations valid: drops those whose block is not live, and numbers the
    /// blocks afresh, each with a number of its own.
    pub fn with_ops(&self, ops: impl IntoIterator<Item = Op>) -> Self {
        let mut live: Vec<Option<BlockId>> = Vec::new();
        let mut next: BlockId = 0;
        let renumber = |mut op: Op| {
            let (allocates, frees) = (op.is_alloc(), matches!(op, Op::Free { .. }));
            match op.block_mut() {
                Some(block) if allocates => {
                    live.resize(live.len().max(*block as usize + 1), None);
                    live[*block as usize] = Some(next);
                    *block = next;
                    next += 1;
                }
                Some(block) if frees => *block = live.get_mut(*block as usize)?.take()?,
                Some(block) => *block = (*live.get(*block as usize)?)?,
                None => {}
            }
            Some(op)
        };
        Self { ops: ops.into_iter().filter_map(renumber).collect(), ..*self }
    }

    /// With the shapes that `nearest` asks for under `contract`.
    pub fn fitted(mut self, contract: &Contract) -> Self {
        if std::mem::take(&mut self.nearest) {
            self.heap = contract.nearest(self.heap);
            for op in &mut self.ops {
                match op {
                    Op::Extend { by } => *by -= *by % contract.heap_multiple,
                    Op::Region(shape, _) => *shape = contract.nearest(*shape),
                    _ => {}
                }
            }
        }
        self
    }

    /// With the frees that the runner would add at the end.
    pub fn drained(mut self) -> Self {
        let mut live = vec![false; self.unused_block() as usize];
        for op in &self.ops {
            if let Some(block) = op.block() {
                live[block as usize] = !matches!(op, Op::Free { .. });
            }
        }
        let left = (0..).zip(live).filter(|&(_, live)| live);
        self.ops.extend(left.map(|(block, _)| Op::Free { block }));
        self
    }

    /// A number above that of every block.
    pub fn unused_block(&self) -> BlockId {
        self.ops.iter().filter_map(|op| op.block()).max().map_or(0, |highest| highest + 1)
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
    /// By block; empty if all have their default names.
    names: Vec<String>,
    subject: Option<String>,
    expect: Option<Expect>,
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
        Self { script, names: self.names.clone(), subject: self.subject.clone(), expect: None }
    }

    pub(crate) fn name(&self, block: BlockId) -> Cow<'_, str> {
        self.names.get(block as usize).map_or_else(|| default_name(block).into(), Cow::from)
    }

    pub(crate) fn line(&self, op: Op) -> String {
        op.named(&self.name(op.block().unwrap_or(0))).to_string()
    }

    pub(crate) fn heap_line(&self) -> String {
        format!("heap {}{}", self.script.heap, if self.script.nearest { " nearest" } else { "" })
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADER}")?;
        if let Some(subject) = &self.subject {
            writeln!(f, "subject {subject}")?;
        }
        if let Some(expect) = self.expect {
            writeln!(f, "expect {expect}")?;
        }
        writeln!(f, "{}", self.heap_line())?;
        self.script.ops.iter().try_for_each(|&op| writeln!(f, "{}", self.line(op)))
    }
}

/// The text format too, so that `cargo fuzz fmt` prints a trace that can be replayed.
impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
