//! The table and its lines.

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

/// Prints Markdown, with a column for the commit that was compared with, if there is one.
pub fn print_table(rows: &[Row], commit: Option<&str>) {
    if let Some(commit) = commit {
        println!("| Measure | Result | At {commit} | Behind the ratio |\n|---|---|---|---|");
        for Row { measure, result, baseline, detail, .. } in rows {
            println!("| {measure} | **{result}** | {baseline} | {detail} |");
        }
    } else {
        println!("| Measure | Result | Behind the ratio |\n|---|---|---|");
        for Row { measure, result, detail, .. } in rows {
            println!("| {measure} | **{result}** | {detail} |");
        }
    }
    for row in rows.iter().filter(|row| !row.appendix.is_empty()) {
        print!("\n{}", row.appendix);
    }
}
