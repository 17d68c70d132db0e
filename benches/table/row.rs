//! One line of the table.

#[derive(Default)]
pub struct Row {
    pub measure: String,
    pub result: String,
    /// The result of the baseline commit, if that was measured.
    pub baseline: String,
    pub detail: String,
    /// Printed below the table.
    pub appendix: String,
}

impl Row {
    pub fn new(measure: impl Into<String>, result: String, detail: String) -> Self {
        Self { measure: measure.into(), result, detail, ..Self::default() }
    }

    /// For a result that is a ratio to the baseline commit.
    pub fn against_baseline(measure: &str, result: String, detail: String) -> Self {
        Self { baseline: "1x".into(), ..Self::new(measure, result, detail) }
    }
}
