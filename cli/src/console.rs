//! Everything that the commands print, and how they end.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::OnceLock;
use std::time::Duration;

use anstyle::{AnsiColor, Style};
use heapfuzz::__internal::{Cause, interrupted, printable, shell_word};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(crate) const WARNING: Style = AnsiColor::Yellow.on_default().bold();

/// The exit status.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Status {
    Clean = 0,
    Finding = 1,
    /// The usage or the input was bad, or the machine did not let the work be done.
    BadInput = 2,
    /// Nothing was found, because nothing was tested.
    Untested = 3,
    /// Stopped by Ctrl-C before anything was found, which must not pass for clean.
    Interrupted = 130,
}

/// Bad usage or input, or work that could not be done.
pub(crate) type Failure = Box<dyn std::error::Error>;

impl Status {
    /// The one place where an error becomes a status.
    pub fn of(failure: &Failure) -> Self {
        let cause = failure.downcast_ref::<heapfuzz::Error>().map(heapfuzz::Error::kind);
        match cause {
            Some(Cause::Interrupted) => Self::Interrupted,
            // The same signal has ended the compiler, or whatever else has failed.
            _ if interrupted() => Self::Interrupted,
            _ => Self::BadInput,
        }
    }
}

/// Why standard output first took less than it was given.
static LOST_OUTPUT: OnceLock<io::Error> = OnceLock::new();

fn note_loss(written: io::Result<()>) {
    if let Err(error) = written
        && error.kind() != ErrorKind::BrokenPipe
    {
        LOST_OUTPUT.get_or_init(|| error);
    }
}

/// Output that a closed pipe cuts short is no error: the exit status still tells the result.
#[derive(Clone)]
pub(crate) struct Console {
    json: bool,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { json }
    }

    /// A line for people, which `--json` leaves out. Users' text in it must be `printable`.
    pub fn say(&self, text: impl Display) {
        if !self.json {
            note_loss(writeln!(anstream::stdout(), "{text}"));
        }
    }

    /// The one object that `--json` prints.
    pub fn json(&self, object: &Value) {
        if self.json {
            note_loss(writeln!(io::stdout(), "{object:#}"));
        }
    }

    /// A line for people, which `--json` sends to standard error.
    pub fn inform(&self, text: impl Display) {
        if self.json {
            let _ = writeln!(anstream::stderr(), "{text}");
        }
        self.say(text);
    }

    /// Progress for a standard error that is no terminal.
    pub fn tell(&self, text: impl Display) {
        let _ = writeln!(anstream::stderr(), "{text}");
    }

    pub fn warn(&self, text: impl Display) {
        let text = text.to_string();
        let _ = writeln!(anstream::stderr(), "{WARNING}warning:{WARNING:#} {}", printable(&text));
    }

    pub fn error(&self, failure: &Failure) {
        let text = failure.to_string();
        let _ = writeln!(anstream::stderr(), "{BAD}error:{BAD:#} {}", printable(&text));
        self.json(&json!({ "error": text }));
    }

    /// Fails if any output was lost, as on a full disk. A terminal that has hung up takes none.
    pub fn finish(&self) -> Result<(), Failure> {
        note_loss(io::stdout().flush());
        match LOST_OUTPUT.get() {
            Some(error) if !interrupted() => {
                Err(format!("cannot write to standard output: {error}").into())
            }
            _ => Ok(()),
        }
    }

    /// A line on standard error that keeps changing. It shows only on a terminal.
    pub fn progress(&self) -> ProgressBar {
        let style = ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
        ProgressBar::new_spinner()
            .with_style(style)
            .with_finish(indicatif::ProgressFinish::AndClear)
    }
}

/// This program as the user called it, for the commands that it suggests.
pub(crate) fn program() -> String {
    std::env::args_os().next().map_or_else(|| "heapfuzz".into(), shell_word)
}

/// 1234567 as "1,234,567".
pub(crate) fn grouped(count: u64) -> impl Display {
    indicatif::HumanCount(count)
}

/// "1 run", "1,000 runs".
pub(crate) fn grouped_with(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub(crate) fn seconds(time: Duration) -> String {
    format!("{:.1} s", time.as_secs_f64())
}
