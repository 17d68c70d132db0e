//! What `explain` shows, on the terminal and on the page.

use heapfuzz_logs::Explanation;

/// One allocator in a comparison, with its figures or the reason why there are none.
pub(super) struct Rival {
    pub name: String,
    pub outcome: Result<Explanation, String>,
}

impl Rival {
    /// An answer that did not come from the allocator has no place in a comparison.
    pub fn new(name: String, outcome: Result<Explanation, String>) -> Self {
        let outcome = outcome.and_then(|explanation| match explanation.stopped_at_line {
            Some(line) => Err(format!("too slow: stopped on line {line}")),
            None => Ok(explanation),
        });
        Self { name, outcome }
    }
}

/// All that the text and the page show.
pub(super) struct Report {
    pub log: String,
    pub explanation: Explanation,
    /// With a subject: why the logged run failed, if it did.
    pub logged: Option<Explanation>,
    pub warnings: Vec<String>,
    pub rivals: Vec<Rival>,
}
