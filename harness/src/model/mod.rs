//! Operations, traces, kinds of finding, and what a contract allows.

mod kind;
mod limits;
mod op;
mod script;
mod trace;

pub use kind::Kind;
pub use limits::{Limits, MAX_EVENTS, MAX_HEAP, Skip};
pub(crate) use limits::{MAX_OFFSET, MAX_REGIONS};
pub use op::{Align, BlockId, Call, Op, Shape, Side};
pub(crate) use script::Script;
pub use trace::{Expect, Trace, default_name};
