//! What a program's file can say about its code.

/// One function on the way to a call.
pub(super) struct Function {
    pub name: String,
    /// `FILE:LINE`, if there is debug information.
    pub source: Option<String>,
    /// Whether it takes a size and returns `void *`.
    pub has_malloc_signature: bool,
}

pub(super) trait ProgramFile {
    /// Empty if it has none.
    fn build_id(&self) -> &[u8];

    /// The function whose call returns to `address`, then those that it was inlined into.
    fn callers(&self, address: u64) -> Vec<Function>;
}
