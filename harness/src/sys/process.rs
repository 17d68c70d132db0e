//! Forked children.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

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
    pid: libc::pid_t,
    exit: Option<Exit>,
}

/// Runs `body` in a copy of this process, which then ends without running exit handlers.
///
/// Forking, unlike starting a program, lets the child use any subject that the caller has built.
/// Only the calling thread lives on in it, so `body` must not wait for another thread.
pub(crate) fn fork(tie: Tie, body: impl FnOnce()) -> io::Result<Child> {
    let parent = std::process::id();
    // SAFETY: the child gets its own copy of memory and never returns into the caller. The C
    // library keeps malloc usable across a fork; any other lock held by a vanished thread can only
    // block the child, which its parent then kills.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        0 => {
            #[cfg(target_os = "linux")]
            if tie == Tie::DiesWithParent {
                // SAFETY: this option takes a signal number and touches no memory.
                unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong) };
            }
            let orphaned =
                tie == Tie::DiesWithParent && std::os::unix::process::parent_id() != parent;
            let failed = orphaned || catch_unwind(AssertUnwindSafe(body)).is_err();
            // SAFETY: _exit is always safe to call.
            unsafe { libc::_exit(failed.into()) }
        }
        pid => Ok(Child { pid, exit: None }),
    }
}

/// A file with no name, to which every write appends.
pub(crate) fn scratch_file() -> io::Result<File> {
    #[cfg(target_os = "linux")]
    // SAFETY: the name is a C string, and a descriptor that is returned is new and so ours.
    let file = match unsafe { libc::memfd_create(c"heapfuzz".as_ptr(), libc::MFD_CLOEXEC) } {
        -1 => tempfile::tempfile()?,
        // SAFETY: as above.
        descriptor => unsafe { std::os::fd::FromRawFd::from_raw_fd(descriptor) },
    };
    #[cfg(not(target_os = "linux"))]
    let file = tempfile::tempfile()?;
    // SAFETY: this sets a flag on a descriptor that we own.
    unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETFL, libc::O_APPEND) };
    Ok(file)
}

/// Sends this process's standard output and error to `file`, and forbids core dumps.
pub(crate) fn redirect_output(file: &File) {
    // SAFETY: descriptors 1 and 2 stay open, on another file; the limit is a valid value.
    unsafe {
        libc::dup2(file.as_raw_fd(), 1);
        libc::dup2(file.as_raw_fd(), 2);
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
    }
}

impl Child {
    fn wait(&mut self, flags: i32) -> Option<Exit> {
        while self.exit.is_none() {
            let mut status = 0;
            // SAFETY: `status` is a valid place, and the pid is our unreaped child's.
            self.exit = match unsafe { libc::waitpid(self.pid, &mut status, flags) } {
                0 => break,
                -1 if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => None,
                -1 => Some(Exit::Code(-1)),
                _ if libc::WIFSIGNALED(status) => Some(Exit::Signal(libc::WTERMSIG(status))),
                _ => Some(Exit::Code(libc::WEXITSTATUS(status))),
            };
        }
        self.exit
    }

    /// How it ended, if it has.
    pub fn exit(&mut self) -> Option<Exit> {
        self.wait(libc::WNOHANG)
    }

    pub fn signal(&self, signal: i32) {
        if self.exit.is_none() {
            // SAFETY: the child is not reaped, so the pid is still its own.
            unsafe { libc::kill(self.pid, signal) };
        }
    }

    /// The processor time that it has used, where the system tells.
    pub fn cpu_time(&self) -> Option<Duration> {
        #[cfg(target_os = "linux")]
        {
            let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
            // SAFETY: both calls write only to the valid places they are given.
            if unsafe {
                libc::clock_getcpuclockid(self.pid, &mut clock) == 0
                    && libc::clock_gettime(clock, &mut time) == 0
            } {
                return Some(Duration::new(time.tv_sec as u64, time.tv_nsec as u32));
            }
        }
        None
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.signal(libc::SIGKILL);
        self.wait(0);
    }
}
