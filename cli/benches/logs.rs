//! Measures `stats` and `explain` as ratios within one run: `cargo bench --bench logs`.
//!
//! Times are processor time, workers included, so that a busy machine matters little. Each is the
//! least of a few runs. Memory is the peak resident size of the largest process. The logs are
//! synthetic, written just before, and so read from the page cache. Their sizes are multiples of
//! 32, which keeps the hole list short: where slivers pile up, its own time per call grows too.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const MILLION: usize = 1_000_000;
const RUNS: usize = 3;
const MIB: f64 = (1 << 20) as f64;

#[derive(Clone, Copy, Debug)]
enum Workload {
    /// 1,000 blocks of 32 to 1,024 bytes, replaced at random.
    Steady,
    /// One allocation in five is never freed, and the heap runs out half way.
    Leaking,
    /// Nothing is freed: the most live blocks that so many events can make.
    Hoarding,
}

struct Cost {
    time: Duration,
    memory_mib: f64,
    stderr: String,
}

fn write_log(folder: &Path, workload: Workload, events: usize) -> PathBuf {
    let path = folder.join(format!("{workload:?}-{events}.mtrace"));
    let mut log = BufWriter::new(File::create(&path).unwrap());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut live, mut address) = (Vec::new(), 0x5500_0000_0000_usize);
    let working_set = if matches!(workload, Workload::Steady) { 1000 } else { 8 };
    writeln!(log, "= Start").unwrap();
    for _ in 0..events {
        if live.len() == working_set {
            let freed: usize = live.swap_remove(rng.random_range(0..working_set));
            writeln!(log, "@ ./app:[0x1300] - {freed:#x}").unwrap();
            continue;
        }
        address += 0x40;
        let (site, size): (usize, usize) = match workload {
            Workload::Hoarding => (0x1200, 32),
            Workload::Leaking if rng.random_ratio(1, 5) => (0x1200, 32),
            Workload::Leaking | Workload::Steady => {
                live.push(address);
                (0x1100 + rng.random_range(0..16), 32 * rng.random_range(1..=32))
            }
        };
        writeln!(log, "@ ./app:[{site:#x}] + {address:#x} {size:#x}").unwrap();
    }
    log.flush().unwrap();
    path
}

/// `None` if the program is not installed.
fn run_once(command: &mut Command) -> Option<Cost> {
    let mut stderr = tempfile::tempfile().unwrap();
    let pid = command.stdout(Stdio::null()).stderr(stderr.try_clone().unwrap()).spawn().ok()?.id();
    let mut status = 0;
    // SAFETY: `rusage` is plain integers, both pointers are to locals, and the child is ours.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        assert!(libc::wait4(pid as i32, &raw mut status, 0, &raw mut usage) > 0);
        usage
    };
    let mut text = String::new();
    stderr.rewind().and_then(|()| stderr.read_to_string(&mut text)).unwrap();
    assert!(libc::WIFEXITED(status) && libc::WEXITSTATUS(status) < 2, "{command:?}: {text}");
    let time = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    let rss_unit = if cfg!(target_os = "macos") { 1.0 } else { 1024.0 };
    Some(Cost {
        time: time(usage.ru_utime) + time(usage.ru_stime),
        memory_mib: usage.ru_maxrss as f64 * rss_unit / MIB,
        stderr: text,
    })
}

fn run(command: &mut Command) -> Option<Cost> {
    (0..RUNS).map_while(|_| run_once(command)).min_by_key(|cost| cost.time)
}

fn heapfuzz(arguments: &[&str], log: &Path) -> Cost {
    run(Command::new(env!("CARGO_BIN_EXE_heapfuzz")).args(arguments).arg(log)).unwrap()
}

/// Prints figures beside their goals, and remembers a miss.
#[derive(Default)]
struct Goals {
    missed: bool,
}

impl Goals {
    fn check(&mut self, what: &str, figure: String, goal: &str, met: bool) {
        self.missed |= !met;
        println!("{what:<42}{figure:<36}{goal:<14}{}", if met { "met" } else { "MISSED" });
    }

    fn stats(&mut self, short_log: &Path, long_log: &Path) {
        let [short, long] = [short_log, long_log].map(|log| heapfuzz(&["stats"], log));
        if let Some(script) = run(Command::new("mtrace").arg(short_log)) {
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

    fn explain(&mut self, workload: Workload, logs: &[(usize, PathBuf); 2]) {
        let [short, long] = logs.each_ref().map(|(events, log)| {
            let heap = match workload {
                Workload::Steady => 512 << 10,
                Workload::Leaking => events * 2,
                Workload::Hoarding => events * 30,
            };
            heapfuzz(&["explain", "hole-list", "--heap", &heap.to_string()], log)
        });
        let what = |measure| format!("explain {workload:?}, {measure}");
        let ratio = long.time.div_duration_f64(short.time);
        let figure = format!("{ratio:.1}x ({:.2?} / {:.2?})", long.time, short.time);
        self.check(&what("time, 10M against 1M"), figure, "<= 12x", ratio <= 12.0);
        let figure = format!("{:.0} MiB", long.memory_mib);
        self.check(&what("memory, 10M"), figure, "< 1024 MiB", long.memory_mib < 1024.0);
        let lines = long.stderr.lines().count();
        self.check(&what("progress, 10M"), format!("{lines} lines"), "some", lines > 0);
    }
}

fn main() -> ExitCode {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let mut goals = Goals::default();
    for workload in [Workload::Steady, Workload::Leaking, Workload::Hoarding] {
        let folder = tempfile::tempdir().unwrap();
        let log = |events| (events, write_log(folder.path(), workload, events));
        let logs = [MILLION, 10 * MILLION].map(log);
        if matches!(workload, Workload::Steady) {
            goals.stats(&logs[0].1, &logs[1].1);
        }
        goals.explain(workload, &logs);
    }
    ExitCode::from(u8::from(goals.missed))
}
