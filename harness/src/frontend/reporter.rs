//! A process that waits beside a fuzz target, to shrink and report its finding.
//!
//! It is forked before the subject has ever run, so its copy of any globals is clean, and it is
//! still there when the target has crashed or libFuzzer has timed it out.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use crate::engine::Harness;
use crate::model::Trace;
use crate::subject::Subject;
use crate::sys::{self, Child, Tie};
use crate::text::shell_word;
use crate::worker::Channel;

// The values of the channel's case.
const BETWEEN_INPUTS: u64 = 0;
const IN_INPUT: u64 = 1;

pub(super) struct Reporter {
    socket: UnixStream,
    pub channel: Channel,
    _child: Child,
}

impl Reporter {
    /// The target keeps the input in the journal of `channel` while it runs.
    pub fn spawn(subject: &Subject, channel: &Channel) -> io::Result<Self> {
        let (socket, mut childs_socket) = UnixStream::pair()?;
        let mut parents_socket = Some(socket);
        let child = sys::fork(Tie::Outlives, || {
            // With this copy closed, the read ends when the target asks or is gone.
            parents_socket = None;
            sys::restore_default_signals();
            if childs_socket.read(&mut [0]).is_ok()
                && channel.progress.case.get() != BETWEEN_INPUTS
                && report(subject, channel)
            {
                // The target may be gone.
                let _ = childs_socket.write_all(&[1]);
            }
        })?;
        Ok(Self {
            socket: parents_socket.expect("only the child's copy was dropped"),
            channel: channel.clone(),
            _child: child,
        })
    }

    /// Until `end_input`, the death of the target is reported as a finding of the input.
    pub fn begin_input(&self) {
        self.channel.progress.case.set(IN_INPUT);
    }

    pub fn end_input(&self) {
        self.channel.progress.case.set(BETWEEN_INPUTS);
    }

    /// Waits for the report. False if the finding did not happen again.
    pub fn report(&mut self) -> bool {
        self.socket.shutdown(Shutdown::Write).is_ok() && self.socket.read_exact(&mut [0]).is_ok()
    }
}

fn report(subject: &Subject, channel: &Channel) -> bool {
    let outcome = Harness::new(subject)
        .shrink(&Trace::from_script(channel.journal.script()))
        .unwrap_or_default();
    let Some(finding) = outcome.findings().first() else { return false };
    let program = std::env::current_exe().unwrap_or_default();
    let target = shell_word(program.file_name().unwrap_or_default());
    // cargo-fuzz sets the variable when it runs a target under its default sanitizer.
    let run = match std::env::var_os("ASAN_OPTIONS") {
        Some(_) => "cargo +nightly fuzz run",
        None => "cargo fuzz run -s none",
    };
    let command =
        format!("Reproduce: {run} {target} FILE, with the trace above or the saved input");
    writeln!(io::stderr(), "\n{finding}{command}\n").is_ok()
}
