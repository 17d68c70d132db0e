//! Running a cargo-fuzz target from an empty corpus.

use std::path::Path;
use std::process::Command;

use crate::checkout::{Baseline, side_by_side};
use crate::process::{Finished, run};
use crate::row::Row;

/// Runs `program` as `cargo fuzz run` does, without counting Cargo's own time.
pub fn fuzz(mut program: Command, seed: u32, seconds: u32) -> Finished {
    let scratch = tempfile::tempdir().expect("a scratch folder");
    let corpus = scratch.path().join("corpus");
    std::fs::create_dir(&corpus).expect("a scratch folder");
    program.arg(format!("-artifact_prefix={}/", scratch.path().display())).arg(corpus);
    program.args([format!("-seed={seed}"), format!("-max_total_time={seconds}")]);
    run(program.arg("-print_final_stats=1").current_dir(&scratch))
}

pub fn executions(log: &str) -> u64 {
    let count = log.lines().find_map(|line| line.strip_prefix("stat::number_of_executed_units:"));
    count.and_then(|count| count.trim().parse().ok()).expect("libFuzzer prints its count")
}

pub fn executions_in_ten_seconds(baseline: &Baseline) -> Vec<Row> {
    const SECONDS: u32 = 10;
    let programs =
        baseline.beside_this().map(|side| side.fuzz_target(Path::new("fuzz"), "hole_list"));
    let [new, old] = side_by_side(&programs, |program| {
        let mut counts = [1, 2, 3].map(|seed| {
            let finished = fuzz(Command::new(program), seed, SECONDS);
            assert!(finished.succeeded, "the hole list is sound:\n{}", finished.log);
            executions(&finished.log) as f64 * f64::from(SECONDS) / finished.seconds
        });
        counts.sort_by(f64::total_cmp);
        counts[1]
    });
    vec![Row::against_baseline(
        "Executions of plain `cargo fuzz run -s none hole_list` in 10 s",
        format!("{:.2}x", new / old),
        format!("{new:.0} and {old:.0}"),
    )]
}
