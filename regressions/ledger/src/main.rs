//! The bug ledger's bookkeeping. `regressions/ledger/run` builds the programs and starts this.

mod bugs;
mod clock;
mod debian;
mod error;
mod hunt;
mod platform;
mod programs;
mod table;
mod verdicts;

use std::env;
use std::process::ExitCode;

use bugs::{BUGS, Bug};
use error::Result;
use hunt::reproduces;
use programs::Programs;
use verdicts::VERDICTS;

const USAGE: &str = "usage: regressions/ledger/run [hunt | save | replay] [BUG]...";

fn first_seed() -> Result<u64> {
    let Ok(seed) = env::var("HEAPFUZZ_SEED") else { return Ok(0) };
    Ok(seed.parse::<u32>().map_err(|error| format!("HEAPFUZZ_SEED: {error}"))?.into())
}

fn picked(names: &[String]) -> Result<Vec<&'static Bug>> {
    let find = |name: &String| {
        BUGS.iter().find(|bug| bug.name == name).ok_or_else(|| format!("no bug is called {name}"))
    };
    match names {
        [] => Ok(BUGS.iter().collect()),
        _ => Ok(names.iter().map(find).collect::<std::result::Result<_, _>>()?),
    }
}

/// What the bug needs and this machine or this run lacks.
fn lacking(programs: &Programs, bug: &Bug) -> Option<&'static str> {
    let has_one_core = std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1);
    bug.needs.filter(|&need| !programs.has(bug.faulty) || need == bugs::TWO_CORES && has_one_core)
}

fn report(is_right: bool, what: &str) -> bool {
    println!("{:7} {what}", if is_right { "ok" } else { "FAILED" });
    is_right
}

/// True if the saved trace shows the bug in the faulty version, and not in the fixed one.
fn replay(programs: &Programs, bug: &Bug) -> Result<bool> {
    let mut all_well = true;
    for (subject, expected) in [(bug.faulty, true)].into_iter().chain(bug.fixed.zip(Some(false))) {
        let shown = reproduces(programs, bug, subject, &bug.reproducer())?;
        let what = format!("{} is {} {subject}", bug.name, if shown { "in" } else { "not in" });
        all_well &= report(shown == expected, &what);
    }
    Ok(all_well)
}

/// The arguments are the paths of the programs, `--`, the mode, and the names of some bugs.
fn run() -> Result<bool> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let (paths, rest) =
        arguments.split_at(arguments.iter().position(|word| word == "--").ok_or(USAGE)?);
    let (mode, names) = match &rest[1..] {
        [] => ("hunt", &[][..]),
        [mode, names @ ..] if ["hunt", "save", "replay"].contains(&&**mode) => (&**mode, names),
        _ => return Err(USAGE.into()),
    };
    let (bugs, seed) = (picked(names)?, first_seed()?);
    platform::adopt_orphans();
    let mut programs = Programs::new(paths)?;
    debian::add_subjects(&mut programs)?;

    let (mut all_well, mut skipped) = (true, Vec::new());
    if mode != "replay" {
        table::print_head();
    }
    for bug in bugs {
        match (lacking(&programs, bug), mode) {
            (Some(need), "replay") => skipped.push((bug.name, need)),
            (Some(need), _) => {
                table::print_without_catch(bug, "skipped");
                skipped.push((bug.name, need));
            }
            (None, "replay") => all_well &= replay(&programs, bug)?,
            (None, _) => all_well &= table::hunt_row(&programs, bug, seed, mode == "save")?,
        }
    }
    println!();
    for verdict in VERDICTS.iter().filter(|_| names.is_empty()) {
        let what = format!("the verdict on {} in {}", verdict.name, verdict.subject);
        all_well &= report(verdict.is_given(&programs, seed)?, &what);
    }
    for (name, need) in skipped {
        println!("skipped {name}, which needs {need}");
    }
    Ok(all_well)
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
