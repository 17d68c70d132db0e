//! What a command costs.

use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::platform::RSS_UNIT;

const RUNS: usize = 3;
const MIB: f64 = (1 << 20) as f64;

pub struct Cost {
    pub time: Duration,
    pub memory_mib: f64,
    pub stderr: String,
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
    Some(Cost {
        time: time(usage.ru_utime) + time(usage.ru_stime),
        memory_mib: usage.ru_maxrss as f64 * RSS_UNIT / MIB,
        stderr: text,
    })
}

/// The cheapest of a few runs, each after `prepare`.
pub fn run(command: &mut Command, prepare: impl Fn()) -> Option<Cost> {
    let once = |_| {
        prepare();
        run_once(command)
    };
    (0..RUNS).map_while(once).min_by_key(|cost| cost.time)
}
