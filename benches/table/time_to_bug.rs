//! How soon plain cargo-fuzz finds each known bug, here and in the baseline.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use crate::bug_targets::{STARTED, SUBJECT, build};
use crate::checkout::{Baseline, side_by_side};
use crate::known_bugs::{self, Bug};
use crate::libfuzzer::fuzz;
use crate::row::Row;

/// A search that has not found its bug by then counts as this long.
const GIVE_UP_SECONDS: f64 = 5.0;
/// A bug gets the least number of searches, and more until they have taken this long.
const SECONDS_PER_BUG: f64 = 3.0;
const LEAST_SEARCHES: u32 = 3;
const MOST_SEARCHES: u32 = 25;
/// Those that every release knows.
const KINDS: &str = "leak overlap misaligned out-of-bounds clobbered not-zeroed wrong-stats \
                     false-oom broken-policy panic crash hang";

/// In processor time.
#[derive(Default)]
struct Search {
    seconds: f64,
    with_report: f64,
    /// The part of `seconds` that libFuzzer took before the first input.
    start_up: f64,
    found: bool,
}

/// A target stops at its first finding, which may be another bug's. It then starts again.
fn search(program: &Path, bug: &Bug, first_seed: u32) -> Search {
    let is_other = |kind: &&str| !bug.kinds.is_empty() && !bug.kinds.contains(kind);
    let ignored = KINDS.split(' ').filter(is_other).collect::<Vec<_>>().join(",");
    let (mut search, mut seed) = (Search::default(), first_seed);
    while !search.found && search.with_report < GIVE_UP_SECONDS {
        let mut command = Command::new(program);
        command.env(SUBJECT, bug.subject).env("HEAPFUZZ_IGNORE", &ignored).arg("-timeout=1");
        let finished = fuzz(command, seed, (GIVE_UP_SECONDS - search.with_report).ceil() as u32);
        search.seconds += finished.seconds;
        search.with_report += finished.seconds + finished.later_seconds;
        let started =
            finished.log.lines().find_map(|line| line.strip_prefix(STARTED)?.parse().ok());
        search.start_up += started.map(|micro: f64| micro / 1e6).expect("the target starts");
        search.found = bug.is_reported_in(&finished.log);
        seed += 1;
    }
    search
}

/// The sides start each search together, so that both meet the same load.
fn searches(programs: &[&Path; 2], bug: &Bug) -> [Vec<Search>; 2] {
    let (mut sides, mut spent) = ([Vec::new(), Vec::new()], 0.0);
    for round in 0..MOST_SEARCHES {
        if round >= LEAST_SEARCHES && spent >= SECONDS_PER_BUG {
            break;
        }
        let pair = side_by_side(programs, |program| search(program, bug, 1 + 10_000 * round));
        spent += pair[0].with_report.max(pair[1].with_report);
        for (side, search) in sides.iter_mut().zip(pair) {
            side.push(search);
        }
    }
    sides
}

/// The mean of the logarithms of some times, and the variance of that mean.
fn log_mean(all: &[Search], time: fn(&Search) -> f64) -> (f64, f64) {
    let (count, logs) = (all.len() as f64, all.iter().map(|search| time(search).ln()));
    let mean = logs.clone().sum::<f64>() / count;
    (mean, logs.map(|log| (log - mean).powi(2)).sum::<f64>() / (count - 1.0) / count)
}

/// The logarithm of how much sooner the first side is, and its standard error.
fn gain(sides: &[Vec<Search>; 2], time: fn(&Search) -> f64) -> (f64, f64) {
    let [new, old] = sides.each_ref().map(|all| log_mean(all, time));
    (old.0 - new.0, (old.1 + new.1).sqrt())
}

fn summary(measure: &str, all: &[(Bug, [Vec<Search>; 2])], time: fn(&Search) -> f64) -> Row {
    let mean = all.iter().map(|(_, sides)| gain(sides, time).0).sum::<f64>() / all.len() as f64;
    let is_slower = |sides: &[Vec<Search>; 2]| {
        let (gain, error) = gain(sides, time);
        // A baseline that never found the bug has no time to be later than.
        gain + 2.0 * error < 0.0 && sides[1].iter().any(|search| search.found)
    };
    let slower = all.iter().filter(|(_, sides)| is_slower(sides));
    let slower: Vec<String> = slower.map(|(bug, _)| format!("`{}`", bug.name)).collect();
    let slower = if slower.is_empty() { "none".into() } else { slower.join(", ") };
    let detail = format!("geometric mean of {}; later beyond noise: {slower}", all.len());
    Row::against_baseline(measure, format!("{:.1}x sooner", mean.exp()), detail)
}

fn line(bug: &Bug, sides: &[Vec<Search>; 2]) -> String {
    let [new, old] = sides.each_ref().map(|all| {
        let milliseconds = 1e3 * log_mean(all, |search| search.seconds).0.exp();
        match all.iter().filter(|search| !search.found).count() {
            0 => format!("{milliseconds:.1} ms"),
            missed => format!("over {milliseconds:.0} ms ({missed} of {} gave up)", all.len()),
        }
    });
    let sooner = gain(sides, |search| search.seconds).0.exp();
    let once_started = gain(sides, |search| search.seconds - search.start_up).0.exp();
    format!("| `{}` | {new} | {old} | {sooner:.1}x | {once_started:.1}x |\n", bug.name)
}

/// `TABLE_BUGS=NAME,NAME` picks some of the bugs.
pub fn against_baseline(baseline: &Baseline) -> Vec<Row> {
    let mut bugs = known_bugs::all();
    if let Ok(picked) = std::env::var("TABLE_BUGS") {
        bugs.retain(|bug| picked.split(',').any(|name| name == bug.name));
    }
    let homes: BTreeSet<_> = bugs.iter().map(|bug| bug.home).collect();
    let programs = side_by_side(&baseline.beside_this(), |side| {
        homes.iter().map(|&home| (home, build(side, home))).collect::<BTreeMap<_, _>>()
    });
    let mut table = format!(
        "| Bug | Time | At {} | Sooner | Without start-up |\n|---|---|---|---|---|\n",
        baseline.commit
    );
    let mut all = Vec::new();
    for bug in bugs {
        let sides = searches(&programs.each_ref().map(|side| &*side[&bug.home]), &bug);
        let line = line(&bug, &sides);
        eprint!("{line}");
        table += &line;
        all.push((bug, sides));
    }
    let measure = "Time to each ledger bug and specimen under plain cargo-fuzz";
    vec![
        Row { appendix: table, ..summary(measure, &all, |search| search.seconds) },
        summary("The same without libFuzzer's start-up", &all, |search| {
            search.seconds - search.start_up
        }),
        summary("The same with shrinking and the report", &all, |search| search.with_report),
    ]
}
