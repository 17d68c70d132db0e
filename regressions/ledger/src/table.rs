//! The hunt for every bug, as the table of `docs/ledger.md`.

use crate::bugs::Bug;
use crate::error::Result;
use crate::hunt::{hunt, is_free_of};
use crate::programs::Programs;

fn print_row([bug, faulty, kind, time, campaigns, ops, fixed]: [&str; 7]) {
    println!(
        "| {bug:24} | {faulty:34} | {kind:13} | {time:>7} | {campaigns:>9} | {ops:>3} | {fixed:24} |"
    );
}

pub fn print_head() {
    let fixed = "Fixed version free of it";
    print_row(["Bug", "Subject", "Kind", "Time", "Campaigns", "Ops", fixed]);
    print_row(["---"; 7]);
}

pub fn print_without_catch(bug: &Bug, why: &str) {
    print_row([bug.name, bug.faulty, why, "", "", "", ""]);
}

/// The end of a subject's name, from its version on.
fn version(subject: &str) -> &str {
    let is_digit = |letter: char| letter.is_ascii_digit();
    let mut rests = subject.match_indices('-').map(|(at, _)| &subject[at + 1..]);
    rests.find(|rest| rest.starts_with(is_digit)).unwrap_or(subject)
}

/// Prints the bug's row. True if it was found in time and its fix holds.
pub fn hunt_row(programs: &Programs, bug: &Bug, seed: u64, save: bool) -> Result<bool> {
    let Some(catch) = hunt(programs, bug, seed)? else {
        print_without_catch(bug, "NOT FOUND");
        return Ok(false);
    };
    let (is_free, fix) = match bug.fixed {
        Some(fixed) if is_free_of(programs, bug, fixed, &catch)? => {
            (true, format!("yes, {}", version(fixed)))
        }
        Some(fixed) => (false, format!("NO, {}", version(fixed))),
        None => (true, "none tested".into()),
    };
    let in_time = catch.processor_time < bug.time_limit;
    let late = if in_time { "" } else { ", LATE" };
    print_row([
        bug.name,
        bug.faulty,
        bug.kind,
        &format!("{:.2} s{late}", catch.processor_time.as_secs_f64()),
        &catch.campaigns.to_string(),
        &catch.finding.ops.to_string(),
        &fix,
    ]);
    if save {
        // A file's subject line is its path, which here is a temporary one.
        let line = |line: &str| match line.starts_with("subject ") {
            true => format!("subject {}\n", bug.faulty),
            false => format!("{line}\n"),
        };
        std::fs::write(
            bug.reproducer(),
            catch.finding.trace.lines().map(line).collect::<String>(),
        )?;
    }
    Ok(in_time && is_free)
}
