//! What `fuzz` does with coverage: a corpus on disk, and the code that was never reached.

mod corpus;
mod hook_calls;
mod unreached;

pub(crate) use corpus::{read_corpus, save_corpus};
pub(crate) use unreached::Unreached;
