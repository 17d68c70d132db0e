//! Rows that come from a run of the baseline's own table.

use std::process::Command;

use crate::checkout::{Checkout, write};
use crate::process::succeed;
use crate::row::Row;

fn rows_of(command: &mut Command) -> Vec<Row> {
    let row = |line: &str| {
        let cells: Vec<&str> = line.strip_prefix("| ")?.strip_suffix(" |")?.split(" | ").collect();
        let result = cells.get(1)?.strip_prefix("**")?.strip_suffix("**")?;
        Some(Row::new(cells[0], result.into(), (*cells.last()?).into()))
    };
    succeed(command).log.lines().filter_map(row).collect()
}

/// Adds to each of `rows` the result that the baseline's own table has in its place.
pub fn with_baseline(rows: Vec<Row>, word: &str) -> Vec<Row> {
    beside(rows, &Checkout::baseline(), word)
}

fn beside(mut rows: Vec<Row>, baseline: &Checkout, word: &str) -> Vec<Row> {
    let old =
        rows_of(baseline.command("cargo").args(["bench", "-p", "heapfuzz-benches", "--", word]));
    assert_eq!(rows.len(), old.len(), "the baseline has other rows for `{word}`");
    rows.iter_mut().zip(old).for_each(|(row, old)| row.baseline = old.result);
    rows
}

pub fn without_avx512() -> Vec<Row> {
    // Only the baseline uses AVX-512. It has no switch, so a copy of it is made not to see the feature.
    let (baseline, file) = (Checkout::baseline_copy("no-avx512"), "harness/src/arena/vector.rs");
    let blind = baseline.read(file).replace("is_x86_feature_detected!(\"avx512bw\")", "false");
    write(&baseline.root.join(file), &blind);

    let mut rows = beside(crate::replay::against_others(), &baseline, "replay");
    rows.iter_mut().for_each(|row| row.measure += ", without AVX-512");
    rows
}
