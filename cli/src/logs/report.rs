//! What `explain` shows, on the terminal and on the page.

use heapfuzz_logs::Explanation;

/// One allocator in a comparison, with its figures or the reason why there are none.
pub(super) struct Rival {
    pub name: String,
    pub outcome: Result<Explanation, String>,
}

/// All that the text and the page show.
pub(super) struct Report {
    pub log: String,
    pub explanation: Explanation,
    pub warnings: Vec<String>,
    pub rivals: Vec<Rival>,
}
