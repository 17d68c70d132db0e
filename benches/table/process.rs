//! Running a command, and counting the processor time that it takes.

use std::io::Read;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};

#[derive(Default)]
pub struct Finished {
    pub succeeded: bool,
    /// Whether its exit status was 2.
    pub is_bad_usage: bool,
    /// Standard output and standard error together.
    pub log: String,
    /// Of the process, and of the children that it waited for.
    pub seconds: f64,
    /// Of the children that outlived it, as a fuzz target's reporter does.
    pub later_seconds: f64,
}

/// Waits for `command` and all that it starts.
pub fn run(command: &mut Command) -> Finished {
    crate::platform::adopt_orphans();
    let (mut reader, writer) = std::io::pipe().expect("a pipe");
    command.stdin(Stdio::null()).stdout(writer.try_clone().expect("a pipe")).stderr(writer);
    let spawned = command.process_group(0).spawn().map(|child| child.id() as libc::pid_t);
    let leader = spawned.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    // The log ends only once every copy of the pipe is closed.
    command.stdout(Stdio::null()).stderr(Stdio::null());
    let mut log = Vec::new();
    reader.read_to_end(&mut log).expect("the pipe is readable");

    let log = String::from_utf8_lossy(&log).into_owned();
    let mut finished = Finished { log, ..Finished::default() };
    while let Some((pid, status, seconds)) = wait_for_group(leader) {
        if pid == leader {
            finished.succeeded = status == 0;
            finished.is_bad_usage = ExitStatus::from_raw(status).code() == Some(2);
            finished.seconds = seconds;
        } else {
            finished.later_seconds += seconds;
        }
    }
    finished
}

/// The same for a command that must succeed.
pub fn succeed(command: &mut Command) -> Finished {
    let finished = run(command);
    assert!(finished.succeeded, "{command:?} failed:\n{}", finished.log);
    finished
}

/// The id, status and processor time of the next child of `group` to end.
fn wait_for_group(group: libc::pid_t) -> Option<(libc::pid_t, i32, f64)> {
    // SAFETY: it holds only integers.
    let (mut status, mut usage): (i32, libc::rusage) = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are valid for writing.
    let pid = unsafe { libc::wait4(-group, &mut status, 0, &mut usage) };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    (pid > 0).then(|| (pid, status, seconds(usage.ru_utime) + seconds(usage.ru_stime)))
}
