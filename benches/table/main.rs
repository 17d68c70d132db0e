//! Prints the tables in docs/performance.md. Words on the command line pick rows by name.

mod allocators;
mod bare;
mod bug_targets;
mod checkout;
mod engines;
mod first_run;
mod known_bugs;
mod libfuzzer;
mod process;
mod replay;
mod reruns;
mod row;
mod time_to_bug;
mod timing;
mod workload;

use checkout::BASELINE;
use row::Row;

type Measure = fn() -> Vec<Row>;

const MEASURES: [(&str, Measure); 9] = [
    ("executions", libfuzzer::executions_in_ten_seconds),
    ("bugs", time_to_bug::against_baseline),
    ("portable", reruns::without_avx512),
    ("replay", replay::against_others),
    ("live", replay::against_live_blocks),
    ("first-run", first_run::against_baseline),
    ("libfuzzer", engines::executions_to_the_leak),
    ("jobs", engines::two_jobs),
    ("allocators", allocators::against_published),
];
/// The baseline's own table is run for these, unless the word `alone` is given.
const IN_BASELINE: [&str; 2] = ["replay", "live"];

fn main() {
    let words = std::env::args().skip(1).filter(|word| !word.starts_with('-'));
    let (alone, picked): (Vec<String>, Vec<String>) = words.partition(|word| word == "alone");
    let names = MEASURES.map(|(name, _)| name);
    if let Some(word) = picked.iter().find(|word| !names.contains(&word.as_str())) {
        eprintln!("no row is called `{word}`; there are: {}", names.join(", "));
        std::process::exit(2);
    }
    let mut rows = Vec::new();
    for (name, measure) in MEASURES {
        if picked.is_empty() || picked.iter().any(|word| word == name) {
            eprintln!("measuring `{name}`");
            rows.extend(match alone.is_empty() && IN_BASELINE.contains(&name) {
                true => reruns::with_baseline(measure(), name),
                false => measure(),
            });
        }
    }
    println!("| Measure | Result | At {BASELINE} | Behind the ratio |\n|---|---|---|---|");
    for Row { measure, result, baseline, detail, .. } in &rows {
        println!("| {measure} | **{result}** | {baseline} | {detail} |");
    }
    rows.iter().filter(|row| !row.appendix.is_empty()).for_each(|row| print!("\n{}", row.appendix));
}
