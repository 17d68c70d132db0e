//! Measures `stats`, `explain` and `record` as ratios within one run: `cargo bench --bench logs`.
//! An argument picks the parts: `stats`, `logged`, `replayed` or `record`.
//!
//! Times are processor time, workers included, so that a busy machine matters little. Each is the
//! least of a few runs. Memory is the peak resident size of the largest process. The logs are
//! synthetic, written just before, and so read from the page cache.

mod cost;
mod platform;
mod workloads;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use cost::{Cost, run};
use workloads::Workload;

const MILLION: usize = 1_000_000;

fn heapfuzz(arguments: &[&str], log: &Path) -> Cost {
    run(Command::new(env!("CARGO_BIN_EXE_heapfuzz")).args(arguments).arg(log), || {}).unwrap()
}

/// Prints figures beside their goals, and remembers a miss.
#[derive(Default)]
struct Goals {
    missed: bool,
}

impl Goals {
    fn check(&mut self, what: &str, figure: String, goal: &str, met: bool) {
        self.missed |= !met;
        println!("{what:<52}{figure:<36}{goal:<14}{}", if met { "met" } else { "MISSED" });
    }

    fn stats(&mut self, short_log: &Path, long_log: &Path) {
        let [short, long] = [short_log, long_log].map(|log| heapfuzz(&["stats"], log));
        if let Some(script) = run(Command::new("mtrace").arg(short_log), || {}) {
            let ratio = script.time.div_duration_f64(short.time);
            let figure = format!("{ratio:.1}x ({:.2?} / {:.2?})", script.time, short.time);
            self.check("stats against glibc's mtrace, 1M events", figure, ">= 10x", ratio >= 10.0);
        } else {
            println!("glibc's mtrace script is not on PATH, so stats is not compared with it");
        }
        let ratio = long.memory_mib / short.memory_mib;
        let figure = format!("{ratio:.2}x ({:.1} / {:.1} MiB)", long.memory_mib, short.memory_mib);
        self.check("stats memory, 10M against 1M events", figure, "<= 1.2x", ratio <= 1.2);
    }

    /// On hole-list if `replays`, and else on the heap in the log.
    fn explain(&mut self, workload: Workload, logs: &[(usize, PathBuf); 2], replays: bool) {
        let [short, long] = logs.each_ref().map(|(events, log)| match replays {
            true => heapfuzz(
                &["explain", "hole-list", "--heap", &workload.heap(*events).to_string()],
                log,
            ),
            false => heapfuzz(&["explain"], log),
        });
        let subject = if replays { "hole-list" } else { "LOG" };
        let what = |measure| format!("explain {subject}, {workload:?}, {measure}");
        let ratio = long.time.div_duration_f64(short.time);
        let figure = format!("{ratio:.1}x ({:.2?} / {:.2?})", long.time, short.time);
        self.check(&what("time, 10M against 1M"), figure, "<= 12x", ratio <= 12.0);
        let figure = format!("{:.0} MiB", long.memory_mib);
        self.check(&what("memory, 10M"), figure, "< 1024 MiB", long.memory_mib < 1024.0);
        let lines = long.stderr.lines().count();
        self.check(&what("progress, 10M"), format!("{lines} lines"), "some", lines > 0);
    }

    fn record(&mut self) {
        let folder = tempfile::tempdir().unwrap();
        let (program, out) = (folder.path().join("churn"), folder.path().join("out"));
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/logs/churn.c");
        assert!(
            Command::new("cc")
                .args(["-g", "-O2", source, "-o"])
                .arg(&program)
                .status()
                .unwrap()
                .success()
        );
        let cost = |tool: &str, arguments: &[&str]| {
            let empty = || {
                let _ = std::fs::remove_dir_all(&out);
                std::fs::create_dir(&out).unwrap();
            };
            run(Command::new(tool).args(arguments).arg(out.join("log")).arg(&program), empty)
        };
        let alone = run(&mut Command::new(&program), || {}).unwrap();
        let recorded = cost(env!("CARGO_BIN_EXE_heapfuzz"), &["record", "--out"]).unwrap();
        println!(
            "the program takes {:.2?} alone, and {:.2?} under record",
            alone.time, recorded.time
        );
        for (name, arguments) in [("heaptrack", &["-o"][..]), ("heaptrack --raw", &["--raw", "-o"])]
        {
            let Some(rival) = cost("heaptrack", arguments) else {
                return println!("heaptrack is not on PATH, so record is not compared with it");
            };
            let ratio = recorded.time.div_duration_f64(rival.time);
            let figure = format!("{ratio:.2}x ({:.2?} / {:.2?})", recorded.time, rival.time);
            self.check(&format!("record against {name}"), figure, "< 1x", ratio < 1.0);
        }
    }
}

fn main() -> ExitCode {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let parts: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let wants = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    let mut goals = Goals::default();
    if wants("record") && platform::CAN_RECORD {
        goals.record();
    }
    for workload in [Workload::Steady, Workload::Leaking, Workload::Hoarding, Workload::Slivers] {
        let counts = wants("stats") && workload == Workload::Steady;
        if !(counts || wants("logged") || wants("replayed")) {
            continue;
        }
        let folder = tempfile::tempdir().unwrap();
        let logs = [MILLION, 10 * MILLION]
            .map(|events| (events, workload.write_log(folder.path(), events)));
        if counts {
            goals.stats(&logs[0].1, &logs[1].1);
        }
        for (part, replays) in [("logged", false), ("replayed", true)] {
            if wants(part) {
                goals.explain(workload, &logs, replays);
            }
        }
    }
    ExitCode::from(u8::from(goals.missed))
}
