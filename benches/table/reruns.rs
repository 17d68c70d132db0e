//! Rows that come from a run of the baseline's own table.

use crate::checkout::Baseline;
use crate::process::succeed;
use crate::row::Row;

/// The bold cell of a line of the table.
fn result_in(line: &str) -> Option<&str> {
    let cell = line.strip_prefix("| ")?.split(" | ").nth(1)?;
    cell.strip_prefix("**")?.strip_suffix("**")
}

/// Adds to each of `rows` the result that the baseline's own table has in its place.
pub fn with_baseline(mut rows: Vec<Row>, word: &str, baseline: &Baseline) -> Vec<Row> {
    let mut bench = baseline.checkout.command("cargo");
    bench.args(["bench", "-p", "heapfuzz-benches", "--", word]);
    // A table that knows this word builds a baseline of its own unless it is given.
    if baseline.checkout.read("benches/table/main.rs").contains("\"alone\"") {
        bench.arg("alone");
    }
    let log = succeed(&mut bench).log;
    let results: Vec<&str> = log.lines().filter_map(result_in).collect();
    assert_eq!(rows.len(), results.len(), "{} has other rows for `{word}`", baseline.commit);
    for (row, result) in rows.iter_mut().zip(results) {
        row.baseline = result.into();
    }
    rows
}
