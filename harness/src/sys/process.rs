//! Forked children.

use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use rustix::process::{self, Pid, Resource, Rlimit, Signal, WaitOptions};

use super::platform;

/// How a child ended.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Exit {
    Code(i32),
    Signal(i32),
}

/// Whether a child dies with the thread that forked it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tie {
    DiesWithParent,
    Outlives,
}

/// A child that is killed and reaped when this is dropped.
pub(crate) struct Child {
    pid: Pid,
    exit: Option<Exit>,
    /// A child of the child that does its work for now. Signals and questions go there.
    delegate: Option<Pid>,
}

/// Runs `body` in a copy of this process, which then ends without running exit handlers.
///
/// Forking, unlike starting a program, lets the child use any subject that the caller has built.
/// Only the calling thread lives on in it, so `body` must not wait for another thread.
pub(crate) fn fork(tie: Tie, body: impl FnOnce()) -> io::Result<Child> {
    let parent = std::process::id();
    let has_threads = has_other_threads();
    // SAFETY: the child gets its own copy of memory and never returns into the caller. The C
    // library keeps malloc usable across a fork; any other lock held by a vanished thread can only
    // block the child, which its parent then kills.
    let fork = || unsafe { libc::fork() };
    let forked = if has_threads { holding_output_locks(fork) } else { fork() };
    match forked {
        -1 => Err(io::Error::last_os_error()),
        0 => {
            if tie == Tie::DiesWithParent {
                platform::die_with_parent();
            }
            let orphaned =
                tie == Tie::DiesWithParent && std::os::unix::process::parent_id() != parent;
            let failed = orphaned || catch_unwind(AssertUnwindSafe(body)).is_err();
            // SAFETY: _exit is always safe to call.
            unsafe { libc::_exit(failed.into()) }
        }
        pid => Ok(Child {
            pid: Pid::from_raw(pid).ok_or(io::ErrorKind::Other)?,
            exit: None,
            delegate: None,
        }),
    }
}

/// False only if this thread is known to be the only one.
pub(crate) fn has_other_threads() -> bool {
    platform::thread_count() != Some(1)
}

/// Runs `body` while no other thread is printing, so that a child inherits none of those locks.
/// The lock on a test's captured output is held only while an argument is being formatted.
fn holding_output_locks(body: impl Fn() -> libc::pid_t) -> libc::pid_t {
    let result = std::cell::Cell::new(-1);
    let _stdout = io::stdout().lock();
    let nothing = std::fmt::from_fn(|_| {
        let _stderr = io::stderr().lock();
        result.set(body());
        Ok(())
    });
    eprint!("{nothing}");
    result.get()
}

/// Whether `source` has something to read, or has ended, within `time`.
pub(crate) fn wait_for_input(source: &impl std::os::fd::AsFd, time: Duration) -> bool {
    use rustix::event::{PollFd, PollFlags, poll};
    let time = time.try_into().ok();
    poll(&mut [PollFd::new(source, PollFlags::IN)], time.as_ref()).is_ok_and(|ready| ready > 0)
}

/// False for a file on a `noexec` mount, whatever its permissions.
#[must_use]
pub fn may_execute(file: &std::path::Path) -> bool {
    rustix::fs::access(file, rustix::fs::Access::EXEC_OK).is_ok()
}

/// A file with no name, to which every write appends.
pub(crate) fn scratch_file() -> io::Result<File> {
    let file = platform::unnamed_file()?;
    rustix::fs::fcntl_setfl(&file, rustix::fs::OFlags::APPEND)?;
    Ok(file)
}

/// Sends this process's standard output and error to `file`, and forbids core dumps.
pub(crate) fn redirect_output(file: &File) {
    let _ = rustix::stdio::dup2_stdout(file);
    let _ = rustix::stdio::dup2_stderr(file);
    let _ = process::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
}

impl Child {
    fn wait(&mut self, options: WaitOptions) -> Option<Exit> {
        while self.exit.is_none() {
            self.exit = match process::waitpid(Some(self.pid), options) {
                Ok(None) => break,
                Ok(Some((_, status))) => (status.terminating_signal().map(Exit::Signal))
                    .or(status.exit_status().map(Exit::Code)),
                Err(rustix::io::Errno::INTR) => None,
                Err(_) => Some(Exit::Code(-1)),
            };
        }
        self.exit
    }

    /// 0 if the child does its own work.
    pub fn set_delegate(&mut self, pid: u64) {
        self.delegate = i32::try_from(pid).ok().and_then(Pid::from_raw);
    }

    fn working(&self) -> Pid {
        self.delegate.unwrap_or(self.pid)
    }

    pub fn wait_for_exit(&mut self) -> Exit {
        self.wait(WaitOptions::empty()).unwrap_or(Exit::Code(-1))
    }

    /// How it ended, if it has.
    pub fn exit(&mut self) -> Option<Exit> {
        self.wait(WaitOptions::NOHANG)
    }

    pub fn signal(&self, signal: Signal) {
        if self.exit.is_none() {
            // The child is not reaped, so the pid is still its own.
            let target = if signal == Signal::KILL { self.pid } else { self.working() };
            let _ = process::kill_process(target, signal);
        }
    }

    /// Whether it is only waiting for a processor, where the system tells.
    pub fn is_runnable(&self) -> bool {
        platform::is_runnable(self.working())
    }

    /// The processor time that it has used, where the system tells.
    pub fn cpu_time(&self) -> Option<Duration> {
        platform::cpu_time(self.working())
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
        self.wait(WaitOptions::empty());
    }
}
