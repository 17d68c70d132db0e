//! How fast the built-in engine runs cases, on each sort of subject.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::checkout::{Baseline, Checkout, side_by_side};
use crate::process::{Finished, run, succeed};
use crate::row::Row;

const SEEDS: [u32; 3] = [1, 2, 3];

struct Campaign {
    title: &'static str,
    /// The subject and its flags. Paths start at the root of this checkout, for both commits.
    subject: &'static [&'static str],
    /// For each seed. They take a second or so.
    cases: u32,
}

const CAMPAIGNS: [Campaign; 7] = [
    Campaign { title: "`hole-list`", subject: &["hole-list"], cases: 3000 },
    Campaign { title: "`talc`", subject: &["talc"], cases: 10_000 },
    Campaign { title: "`emballoc`, a steady heap", subject: &["emballoc"], cases: 1000 },
    Campaign { title: "`locked-hole-list`", subject: &["locked-hole-list"], cases: 2000 },
    Campaign {
        title: "a C heap over a region",
        subject: &["examples/c/heapfuzz_glue.c", "--cflags=examples/c/heap.c"],
        cases: 10_000,
    },
    Campaign {
        title: "a C heap in a static array",
        subject: &["cli/tests/no_glue/pool.c"],
        cases: 10_000,
    },
    Campaign { title: "glibc", subject: &["/lib/x86_64-linux-gnu/libc.so.6"], cases: 100 },
];

/// The sums over all seeds.
#[derive(Default)]
struct Work {
    cases: f64,
    operations: f64,
    seconds: f64,
}

impl Work {
    fn add(&mut self, finished: &Finished) {
        assert!(finished.succeeded, "the subject is sound:\n{}", finished.log);
        self.cases += json_number(&finished.log, "runs");
        self.operations += json_number(&finished.log, "ops");
        self.seconds += finished.seconds + finished.later_seconds;
    }

    fn operations_a_second(&self) -> f64 {
        self.operations / self.seconds
    }

    fn cases_a_second(&self) -> f64 {
        self.cases / self.seconds
    }
}

/// The value of a key of the outermost object.
fn json_number(log: &str, key: &str) -> f64 {
    let start = format!("  \"{key}\": ");
    let text = log.lines().find_map(|line| line.strip_prefix(&start));
    let number = text.and_then(|text| text.trim_end_matches(',').parse().ok());
    number.unwrap_or_else(|| panic!("no number `{key}` in:\n{log}"))
}

fn build(checkout: &Checkout) -> PathBuf {
    eprintln!("building heapfuzz in {}", checkout.root.display());
    succeed(checkout.command("cargo").args(["build", "--release", "--bin", "heapfuzz"]));
    checkout.root.join("target/release/heapfuzz")
}

fn fuzz(program: &Path, campaign: &Campaign, seed: u32, cases: u32) -> Finished {
    let scratch = tempfile::tempdir().expect("a scratch folder");
    let mut command = Command::new(program);
    command.current_dir(Checkout::this().root).arg("fuzz").args(campaign.subject);
    command.args(["--json", "--jobs=1", &format!("--seed={seed}"), &format!("--runs={cases}")]);
    run(command.arg("--out").arg(scratch.path()))
}

/// Why the baseline cannot run the campaign, as when it does not know that sort of subject.
fn refusal(program: &Path, campaign: &Campaign) -> Option<String> {
    let finished = fuzz(program, campaign, SEEDS[0], 1);
    let first_line = finished.log.lines().next().unwrap_or_default();
    finished.is_bad_usage.then(|| first_line.to_owned())
}

fn compare(programs: &[PathBuf; 2], campaign: &Campaign) -> Row {
    let (mut new, mut old) = (Work::default(), Work::default());
    for seed in SEEDS {
        let [new_run, old_run] =
            side_by_side(programs, |program| fuzz(program, campaign, seed, campaign.cases));
        new.add(&new_run);
        old.add(&old_run);
    }
    Row::against_baseline(
        &format!("Operations a second of `fuzz` on {}", campaign.title),
        format!("{:.2}x", new.operations_a_second() / old.operations_a_second()),
        format!(
            "{:.0} and {:.0}, in {:.0} and {:.0} cases",
            new.operations_a_second(),
            old.operations_a_second(),
            new.cases_a_second(),
            old.cases_a_second()
        ),
    )
}

pub fn against_baseline(baseline: &Baseline) -> Vec<Row> {
    let programs = side_by_side(&baseline.beside_this(), build);
    let [_, old_program] = &programs;
    let mut rows = Vec::new();
    for campaign in &CAMPAIGNS {
        match refusal(old_program, campaign) {
            Some(why) => {
                eprintln!("{} is left out, as {} says: {why}", campaign.title, baseline.commit);
            }
            None => rows.push(compare(&programs, campaign)),
        }
    }
    rows
}
