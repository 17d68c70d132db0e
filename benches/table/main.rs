//! Prints the table in docs/performance.md. Words on the command line pick rows by name.

mod allocators;
mod bare;
mod engines;
mod replay;
mod row;
mod timing;
mod workload;

use row::Row;

type Measure = fn() -> Vec<Row>;

const MEASURES: [(&str, Measure); 5] = [
    ("replay", replay::against_others),
    ("live", replay::against_live_blocks),
    ("libfuzzer", engines::executions_to_the_leak),
    ("jobs", engines::two_jobs),
    ("allocators", allocators::against_published),
];

fn main() {
    let picked: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!("| Measure | Result | Behind the ratio |\n|---|---|---|");
    for (name, measure) in MEASURES {
        if picked.is_empty() || picked.iter().any(|word| word == name) {
            for Row { measure, result, detail } in measure() {
                println!("| {measure} | **{result}** | {detail} |");
            }
        }
    }
}
