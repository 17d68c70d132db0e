//! The bug ledger's bookkeeping. `regressions/ledger/run` builds the programs and starts this.

mod bugs;
mod error;
mod hunt;
mod programs;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use bugs::{BUGS, Bug};
use error::Result;
use hunt::{TIME_LIMIT, hunt, is_free_of, reproduces};
use programs::Programs;

const USAGE: &str = "usage: [HEAPFUZZ_SEED=N] regressions/ledger/run [hunt | save | replay]";

fn reproducer(bug: &Bug) -> PathBuf {
    Path::new("regressions/ledger/reproducers").join(bug.name).with_extension("trace")
}

fn print_row([bug, faulty, found, kind, time, seeds, ops, fixed]: [&str; 8]) {
    println!(
        "| {bug:23} | {faulty:28} | {found:5} | {kind:13} | {time:>6} | {seeds:>5} | {ops:>3} | {fixed:24} |"
    );
}

/// Prints the table. True if every bug was found in time and every fix holds.
fn hunt_all(programs: &Programs, save: bool) -> Result<bool> {
    let first_seed = match std::env::var("HEAPFUZZ_SEED") {
        Ok(seed) => seed.parse::<u32>().map_err(|error| format!("HEAPFUZZ_SEED: {error}"))?.into(),
        Err(_) => 0,
    };
    print_row([
        "Bug",
        "Subject",
        "Found",
        "Kind",
        "Time",
        "Seeds",
        "Ops",
        "Fixed version free of it",
    ]);
    print_row(["---"; 8]);
    let mut all_well = true;
    for bug in BUGS {
        let Some(catch) = hunt(programs, bug, first_seed)? else {
            print_row([bug.name, bug.faulty, "NO", "", "", "", "", ""]);
            all_well = false;
            continue;
        };
        let fix = match bug.fixed {
            Some(fixed) => {
                let free = is_free_of(programs, bug, fixed, &catch, first_seed)?;
                all_well &= free;
                let version = fixed.trim_start_matches(|letter: char| !letter.is_ascii_digit());
                format!("{}, {version}", if free { "yes" } else { "NO" })
            }
            None => "no release".into(),
        };
        let in_time = catch.time < TIME_LIMIT;
        all_well &= in_time;
        print_row([
            bug.name,
            bug.faulty,
            if in_time { "yes" } else { "LATE" },
            &catch.finding.kind,
            &format!("{:.2} s", catch.time.as_secs_f64()),
            &catch.seeds.to_string(),
            &catch.finding.ops.to_string(),
            &fix,
        ]);
        if save {
            std::fs::write(reproducer(bug), &catch.finding.trace)?;
        }
    }
    Ok(all_well)
}

/// True if every saved trace shows its bug in the faulty version, and not in the fixed one.
fn replay_all(programs: &Programs) -> Result<bool> {
    let mut all_well = true;
    for bug in BUGS {
        for (subject, expected) in
            [(bug.faulty, true)].into_iter().chain(bug.fixed.zip(Some(false)))
        {
            let shown = reproduces(programs, bug, subject, &reproducer(bug))?;
            let verdict = if shown == expected { "ok" } else { "FAILED" };
            println!(
                "{verdict:6} {} is {} {subject}",
                bug.name,
                if shown { "in" } else { "not in" }
            );
            all_well &= shown == expected;
        }
    }
    Ok(all_well)
}

/// The arguments are the mode, then the paths of the programs.
fn run() -> Result<bool> {
    let mut arguments = std::env::args().skip(1);
    let (mode, programs) = (arguments.next(), Programs::new(arguments)?);
    match mode.as_deref() {
        Some("hunt") => hunt_all(&programs, false),
        Some("save") => hunt_all(&programs, true),
        Some("replay") => replay_all(&programs),
        _ => Err(USAGE.into()),
    }
}

fn main() -> ExitCode {
    match run() {
        Ok(all_well) => ExitCode::from(u8::from(!all_well)),
        Err(error) => {
            eprintln!("ledger: {error}");
            ExitCode::from(2)
        }
    }
}
