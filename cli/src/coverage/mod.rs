//! What `fuzz` does with coverage: a corpus on disk, and the code that was never reached.

mod corpus;
mod hook_calls;
mod reach;
mod unreached;

pub(crate) use corpus::{read_corpus, save_corpus};
pub(crate) use reach::reach;
pub(crate) use unreached::Unreached;

/// It is called once, when the library is loaded.
const CALLED_AT_LOAD: &str = "heapfuzz_contract";
