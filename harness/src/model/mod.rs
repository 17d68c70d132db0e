//! Operations, traces, kinds of finding, and what a contract allows.

mod call;
mod kind;
mod limits;
mod op;
mod promises;
mod script;
mod trace;

pub use call::Call;
pub use kind::{Kind, ignored_kinds};
pub use limits::{Limits, MAX_EVENTS, MAX_HEAP, Skip};
pub(crate) use limits::{MAX_OFFSET, MAX_REGIONS, MAX_STORED_HEAP};
pub(crate) use op::{Action, Fields, THREADS, Via};
pub use op::{Align, BlockId, Op, Shape, Side};
pub(crate) use promises::{Broken, Promises, Unusual};
pub(crate) use script::Script;
pub use trace::{Expect, Trace, default_name};
