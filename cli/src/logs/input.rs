//! The LOG argument.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::PathBuf;

use heapfuzz::__internal::{Align, parse_number, printable, shell_word};
use heapfuzz_logs::{LogError, Recording, Summary, summarize};

use super::meter::Meter;
use crate::console::{Console, Failure, grouped};

#[derive(clap::Args)]
pub(super) struct Log {
    /// An mtrace, Valgrind, heaptrack or malloc lab log, or a trace; plain, gzip or zstd; `-` for
    /// standard input
    log: PathBuf,
}

#[derive(clap::Args)]
pub(super) struct Assumptions {
    /// The alignment of requests for which the log gives none [default: what its addresses show,
    /// up to 16]
    #[arg(long, value_name = "N", value_parser = alignment)]
    pub align: Option<Align>,
}

fn alignment(text: &str) -> Result<Align, String> {
    Align::new(parse_number(text)?).ok_or_else(|| "an alignment is a power of two".into())
}

impl Log {
    fn is_stdin(&self) -> bool {
        self.log.as_os_str() == "-"
    }

    pub fn name(&self) -> String {
        match self.is_stdin() {
            true => "standard input".into(),
            false => printable(&self.log.to_string_lossy()).into_owned(),
        }
    }

    /// For a command that is suggested.
    pub fn argument(&self) -> String {
        if self.is_stdin() { "LOG".into() } else { shell_word(&self.log) }
    }

    fn open(&self) -> io::Result<File> {
        match self.is_stdin() {
            true if io::stdin().is_terminal() => {
                Err(io::Error::other("it is a terminal: pipe a log in, or name a file"))
            }
            true => Ok(io::stdin().as_fd().try_clone_to_owned()?.into()),
            false => File::open(&self.log),
        }
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        if self.is_stdin() { self.open()?.metadata() } else { self.log.metadata() }
    }

    fn read<T>(
        &self,
        console: &Console,
        read: impl FnOnce(File, &mut dyn FnMut(u64)) -> Result<T, LogError>,
        summary: impl FnOnce(&T) -> &Summary,
    ) -> Result<T, Failure> {
        let name = self.name();
        let file = self.open().map_err(|error| format!("{name}: {error}"))?;
        let mut meter = Meter::new(console);
        let result = read(file, &mut |events| {
            meter.show(|| format!("reading {name}: {} events", grouped(events)));
        });
        drop(meter);
        let result = result.map_err(|error| error.in_file(&name))?;
        for warning in &summary(&result).warnings {
            console.warn(format!("{name}: {warning}"));
        }
        Ok(result)
    }

    /// Reads the figures, and prints the warnings.
    pub fn summarize(&self, console: &Console) -> Result<Summary, Failure> {
        self.read(console, summarize, |summary| summary)
    }

    /// Reads the events, and prints the warnings.
    pub fn record(&self, console: &Console) -> Result<Recording, Failure> {
        self.read(console, Recording::read, Recording::summary)
    }
}
