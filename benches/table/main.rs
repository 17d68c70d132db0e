//! Prints the tables in docs/performance.md. Words on the command line pick rows by name, and
//! `--against COMMIT` compares with that commit.

mod allocators;
mod arguments;
mod bare;
mod bug_targets;
mod checkout;
mod engine_speed;
mod engines;
mod first_run;
mod known_bugs;
mod libfuzzer;
mod platform;
mod process;
mod replay;
mod reruns;
mod row;
mod time_to_bug;
mod timing;
mod workload;

use std::process::ExitCode;

use arguments::Arguments;
use checkout::Baseline;
use row::Row;

#[derive(Clone, Copy)]
enum Measure {
    /// Is never compared with another commit.
    Single(fn() -> Vec<Row>),
    /// With a baseline, that commit's own table is run for the same word.
    Rerun(fn() -> Vec<Row>),
    /// Runs both commits at once, and so needs a baseline.
    SideBySide(fn(&Baseline) -> Vec<Row>),
}

const MEASURES: [(&str, Measure); 9] = [
    ("engine", Measure::SideBySide(engine_speed::against_baseline)),
    ("executions", Measure::SideBySide(libfuzzer::executions_in_ten_seconds)),
    ("bugs", Measure::SideBySide(time_to_bug::against_baseline)),
    ("first-run", Measure::SideBySide(first_run::against_baseline)),
    ("replay", Measure::Rerun(replay::against_others)),
    ("live", Measure::Rerun(replay::against_live_blocks)),
    ("libfuzzer", Measure::Single(engines::executions_to_the_leak)),
    ("jobs", Measure::Single(engines::two_jobs)),
    ("allocators", Measure::Single(allocators::against_published)),
];

fn check_words(arguments: &Arguments) -> Result<(), String> {
    for word in &arguments.words {
        let Some((_, measure)) = MEASURES.iter().find(|(name, _)| name == word) else {
            let names = MEASURES.map(|(name, _)| name).join(", ");
            return Err(format!("no row is called `{word}`; there are: {names}"));
        };
        if matches!(measure, Measure::SideBySide(_)) && arguments.against.is_none() {
            return Err(format!("`{word}` compares two commits, so it needs `--against COMMIT`"));
        }
    }
    Ok(())
}

fn rows_of(name: &str, measure: Measure, baseline: Option<&Baseline>) -> Vec<Row> {
    eprintln!("measuring `{name}`");
    match (measure, baseline) {
        (Measure::Single(rows), _) | (Measure::Rerun(rows), None) => rows(),
        (Measure::Rerun(rows), Some(baseline)) => reruns::with_baseline(rows(), name, baseline),
        (Measure::SideBySide(rows), Some(baseline)) => rows(baseline),
        (Measure::SideBySide(_), None) => {
            eprintln!("left out, as it needs `--against COMMIT`");
            Vec::new()
        }
    }
}

fn run() -> Result<(), String> {
    let arguments = Arguments::parse(std::env::args().skip(1))?;
    check_words(&arguments)?;
    let baseline = arguments.against.as_deref().map(Baseline::unpack).transpose()?;
    let mut rows = Vec::new();
    for (name, measure) in MEASURES {
        if arguments.picks(name) {
            rows.extend(rows_of(name, measure, baseline.as_ref()));
        }
    }
    row::print_table(&rows, baseline.as_ref().map(|baseline| baseline.commit.as_str()));
    Ok(())
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{message}");
            ExitCode::from(2)
        }
    }
}
