//! Why the harness could not do its work.

use std::{fmt, io};

use crate::wire::wire;

/// The harness could not do its work: a contract that cannot be met, a plug-in that cannot be
/// loaded, or no memory or processes to be had. A fault of the allocator is never an error; it is
/// a [`Finding`](crate::Finding).
#[derive(Clone, Debug)]
pub struct Error(Box<Cause>);

wire!(struct Error { 0 });

/// What kind of [`Error`] it is.
#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    /// Ctrl-C was pressed.
    Interrupted,
    /// A contract, a name or a file is wrong, as the text says.
    BadInput(String),
    /// A subject's library is of no use. The text says so in full.
    Unloadable(LoadProblem, String),
    /// heapfuzz cannot do this with such a subject or on this host, as the text says.
    Unsupported(String),
    /// The system refused heapfuzz something, for this reason.
    Lacking(Resource, String),
    /// The time for the work on one finding has run out.
    OutOfTime,
    /// A worker stopped moving in heapfuzz's own code.
    Stalled,
    /// An allocation of heapfuzz's own failed in a worker.
    OutOfMemory,
    /// A worker was killed from outside.
    Killed,
    /// heapfuzz's own code panicked with this text.
    OwnPanic(String),
}

wire!(
    enum Cause {
        Interrupted,
        BadInput(text),
        Unloadable(problem, text),
        Unsupported(text),
        Lacking(resource, reason),
        OutOfTime,
        Stalled,
        OutOfMemory,
        Killed,
        OwnPanic(text),
    }
);

/// Why a library cannot be loaded.
#[derive(Clone, Debug, PartialEq)]
pub enum LoadProblem {
    /// It uses this symbol, which nothing defines.
    Undefined(String),
    /// The process has no room left for its thread-local variables.
    StaticTls,
    /// Anything for which heapfuzz knows no remedy.
    Other,
}

wire!(
    enum LoadProblem {
        Undefined(symbol),
        StaticTls,
        Other,
    }
);

/// What heapfuzz needs of the system.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Resource {
    /// Addresses and pages for the heap under test.
    Heap,
    /// Memory for heapfuzz's own records.
    Records,
    /// A way to answer the subject's calls for memory.
    BackingStore,
    /// A thread for the subject to be called on.
    Thread,
    /// A process, or a pipe to one.
    Process,
}

wire!(
    enum Resource {
        Heap,
        Records,
        BackingStore,
        Thread,
        Process,
    }
);

impl Resource {
    fn task(self) -> &'static str {
        match self {
            Self::Heap => "map the heap",
            Self::Records => "map memory for heapfuzz's own records",
            Self::BackingStore => "set up the backing store",
            Self::Thread => "start a thread",
            Self::Process => "run a worker process",
        }
    }

    /// For `map_err`: the error of a call that was to get this resource.
    pub(crate) fn lacking(self) -> impl Fn(io::Error) -> Error {
        move |reason| Cause::Lacking(self, reason.to_string()).into()
    }
}

impl Error {
    pub(crate) fn bad_input(text: impl ToString) -> Self {
        Cause::BadInput(text.to_string()).into()
    }

    pub(crate) fn unsupported(text: impl ToString) -> Self {
        Cause::Unsupported(text.to_string()).into()
    }

    pub(crate) fn own_panic(text: impl ToString) -> Self {
        Cause::OwnPanic(text.to_string()).into()
    }

    #[doc(hidden)]
    #[must_use]
    pub fn kind(&self) -> &Cause {
        &self.0
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        *self.0 == Cause::Interrupted
    }

    pub(crate) fn is_out_of_time(&self) -> bool {
        *self.0 == Cause::OutOfTime
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Cause::Interrupted => f.write_str("interrupted"),
            Cause::BadInput(text) | Cause::Unloadable(_, text) | Cause::Unsupported(text) => {
                f.write_str(text)
            }
            Cause::Lacking(resource, reason) => write!(f, "cannot {}: {reason}", resource.task()),
            Cause::OutOfTime => f.write_str("the time for this finding (`--shrink-time`) ran out"),
            Cause::Stalled => f.write_str(
                "the worker process stopped moving outside the allocator, which is no finding",
            ),
            Cause::OutOfMemory => {
                f.write_str("heapfuzz itself ran out of memory, which is no finding")
            }
            Cause::Killed => {
                f.write_str("the worker process was killed; the machine may be out of memory")
            }
            Cause::OwnPanic(text) => {
                write!(f, "heapfuzz itself panicked, which is no finding: {text}")
            }
        }
    }
}

impl std::error::Error for Error {}

#[doc(hidden)]
impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self(Box::new(cause))
    }
}

impl From<io::Error> for Error {
    fn from(reason: io::Error) -> Self {
        Resource::Process.lacking()(reason)
    }
}
