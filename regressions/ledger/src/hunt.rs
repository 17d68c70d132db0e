//! Finding each bug from scratch, and checking the version that fixes it.

use std::path::Path;
use std::time::Duration;

use crate::bugs::Bug;
use crate::clock::processor_time;
use crate::error::Result;
use crate::programs::{Finding, Programs};

const KINDS: &str = "leak overlap misaligned out-of-bounds clobbered not-zeroed wrong-stats \
                     false-oom broken-policy panic crash hang over-read";
/// A fixed version gets this many times the cases that the hunt took, if that is more than its least.
const FIXED_FACTOR: u64 = 4;

/// The figures cover every campaign so far, and the shrinking of all that they found.
pub struct Catch {
    pub finding: Finding,
    pub processor_time: Duration,
    pub campaigns: u64,
    pub runs: u64,
    /// That of the last campaign.
    seed: u64,
}

/// The first campaign is a plain one. It stops at its first finding, which may be another bug's.
/// Later campaigns then ignore all other kinds, and take the next seed each.
pub fn hunt(programs: &Programs, bug: &Bug, mut seed: u64) -> Result<Option<Catch>> {
    let before = processor_time();
    let mut flags = vec![format!("--time={}s", bug.time_limit.as_secs())];
    let (mut campaigns, mut runs) = (0, 0);
    while processor_time() - before < bug.time_limit {
        let mut outcome = programs.fuzz(bug.faulty, seed, &flags)?;
        (campaigns, runs) = (campaigns + 1, runs + outcome.runs);
        if let Some(index) = outcome.findings.iter().position(|found| bug.explains(found)) {
            let finding = outcome.findings.swap_remove(index);
            let processor_time = processor_time() - before;
            return Ok(Some(Catch { finding, processor_time, campaigns, runs, seed }));
        }
        if campaigns == 1 {
            let others = KINDS.split(' ').filter(|&kind| kind != bug.kind);
            flags.extend(others.map(|kind| format!("--ignore={kind}")));
        }
        seed += 1;
    }
    Ok(None)
}

pub fn reproduces(programs: &Programs, bug: &Bug, subject: &str, trace: &Path) -> Result<bool> {
    Ok(programs.replay(subject, trace)?.is_some_and(|finding| bug.explains(&finding)))
}

/// Whether neither the catch's trace nor a longer search with its seed shows the bug in `fixed`.
pub fn is_free_of(programs: &Programs, bug: &Bug, fixed: &str, catch: &Catch) -> Result<bool> {
    let trace = programs.scratch().join("catch.trace");
    std::fs::write(&trace, &catch.finding.trace)?;
    let runs = bug.least_fixed_runs.max(FIXED_FACTOR * catch.runs);
    let flags = ["--keep-going".into(), format!("--runs={runs}")];
    let findings = programs.fuzz(fixed, catch.seed, &flags)?.findings;
    Ok(!findings.iter().any(|found| bug.explains(found))
        && !reproduces(programs, bug, fixed, &trace)?)
}
