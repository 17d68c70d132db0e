//! The one interpreter: it applies an operation within the contract, and tells an observer.

mod effect;
mod fault;
mod instance;
mod interpreter;
mod journal;
mod last_words;
mod memory;
mod observer;
mod posix;
mod queries;
mod regions;
mod requests;
mod state;
mod status;
mod threads;

pub use effect::Effect;
pub use fault::Stop;
pub(crate) use fault::{BLOCK, ByteCount, Evidence, Fault, Signature, Span, Stage, Step};
pub use instance::{Block, Instance};
pub(crate) use journal::{Journal, op_from_words, op_to_words};
pub(crate) use last_words::{Frame, LastWords};
pub(crate) use memory::as_caller;
pub(crate) use observer::{Observer, Request};
pub(crate) use queries::Totals;
pub(crate) use status::Status;
