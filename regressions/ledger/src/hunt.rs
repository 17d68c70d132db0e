//! Finding each bug from scratch, and checking the version that fixes it.

use std::path::Path;
use std::time::{Duration, Instant};

use crate::bugs::Bug;
use crate::error::Result;
use crate::programs::{Finding, Programs};

pub const TIME_LIMIT: Duration = Duration::from_secs(10);
/// A campaign that keeps going uses all its runs, so a hunt starts with short ones.
const FIRST_RUNS: u64 = 250;
const MOST_RUNS: u64 = 2000;
/// A fixed version gets this many seeds more than the faulty one took.
const EXTRA_SEEDS: u64 = 2;

pub struct Catch {
    pub finding: Finding,
    /// With every campaign so far, and the shrinking of all that they found.
    pub time: Duration,
    pub seeds: u64,
}

fn campaign(
    programs: &Programs,
    bug: &Bug,
    subject: &str,
    seed: u64,
    runs: u64,
) -> Result<Option<Finding>> {
    Ok(programs.fuzz(subject, seed, runs)?.into_iter().find(|found| bug.explains(found)))
}

/// A campaign reports one finding of a kind, which may be another bug's. So seeds are tried in turn.
pub fn hunt(programs: &Programs, bug: &Bug, first_seed: u64) -> Result<Option<Catch>> {
    let started = Instant::now();
    let mut runs = FIRST_RUNS;
    for seeds in (1..).take_while(|_| started.elapsed() < TIME_LIMIT) {
        if let Some(finding) = campaign(programs, bug, bug.faulty, first_seed + seeds - 1, runs)? {
            return Ok(Some(Catch { finding, time: started.elapsed(), seeds }));
        }
        runs = MOST_RUNS.min(2 * runs);
    }
    Ok(None)
}

pub fn reproduces(programs: &Programs, bug: &Bug, subject: &str, trace: &Path) -> Result<bool> {
    Ok(programs.replay(subject, trace)?.is_some_and(|finding| bug.explains(&finding)))
}

/// Whether neither the catch's trace nor a longer hunt shows the bug in `fixed`.
pub fn is_free_of(
    programs: &Programs,
    bug: &Bug,
    fixed: &str,
    catch: &Catch,
    first_seed: u64,
) -> Result<bool> {
    let trace = tempfile::NamedTempFile::new()?;
    std::fs::write(&trace, &catch.finding.trace)?;
    for seed in first_seed..first_seed + catch.seeds + EXTRA_SEEDS {
        if campaign(programs, bug, fixed, seed, MOST_RUNS)?.is_some() {
            return Ok(false);
        }
    }
    Ok(!reproduces(programs, bug, fixed, trace.path())?)
}
