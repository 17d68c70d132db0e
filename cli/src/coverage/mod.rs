//! What `fuzz` does with coverage: a corpus on disk, and the code that was never reached.

mod corpus;
mod hook_calls;
mod reach;
mod unreached;

pub(crate) use corpus::{read_corpus, save_corpus};
pub(crate) use reach::reach;
pub(crate) use unreached::Unreached;

use crate::subject::HEADER_MARK;

/// Whether a search could call the function. A contract is asked for once, when the library is
/// loaded, and the mark of heapfuzz's own headers never is.
fn is_for_the_search(function: &str) -> bool {
    function != "heapfuzz_contract" && !function.starts_with(HEADER_MARK)
}
