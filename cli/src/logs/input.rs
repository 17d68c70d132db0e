//! The LOG argument.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::SystemTime;

use heapfuzz::__internal::{Align, parse_number, printable, shell_word};
use heapfuzz_logs::{Boot, LogError, Recording, Summary, Symbols, summarize_boot};

use super::meter::Meter;
use crate::args::positive;
use crate::console::{Console, Failure, grouped};

#[derive(clap::Args)]
pub(super) struct Log {
    /// A recording, a console capture, another tool's allocation log or a trace; plain, gzip or
    /// zstd; `-` for standard input
    log: PathBuf,
    #[command(flatten)]
    choice: BootChoice,
}

#[derive(clap::Args, Clone, Copy)]
pub(super) struct BootChoice {
    /// Which boot of the log to take, from 1 [default: the last; for `explain`, the last that
    /// failed]
    #[arg(long, value_name = "N", value_parser = positive)]
    boot: Option<usize>,
}

#[derive(clap::Args)]
pub(super) struct Naming {
    /// The firmware, program or library that made the log, to name its call sites
    #[arg(long, value_name = "FILE")]
    elf: Vec<PathBuf>,
    /// A function whose allocations are charged to its caller, besides those that are recognised
    #[arg(long, value_name = "FUNCTION", value_delimiter = ',')]
    wrapper: Vec<String>,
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
    pub fn new(log: PathBuf, choice: BootChoice) -> Self {
        Self { log, choice }
    }

    fn boot(&self, default: Boot) -> Boot {
        self.choice.boot.map_or(default, |number| Boot::Number(number as u64))
    }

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
        let boot = self.boot(Boot::Last);
        self.read(console, |file, progress| summarize_boot(file, boot, progress), |summary| summary)
    }

    /// Reads the events of the chosen boot or else of `default`, and prints the warnings.
    pub fn events(
        &self,
        default: Boot,
        naming: &Naming,
        console: &Console,
    ) -> Result<Recording, Failure> {
        let written = self.metadata().and_then(|log| log.modified());
        let mut symbols = Symbols::of_named_files(written.unwrap_or_else(|_| SystemTime::now()));
        for path in &naming.elf {
            symbols.add_file(path).map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
        for function in &naming.wrapper {
            symbols.add_wrapper(function);
        }
        let boot = self.boot(default);
        let read = |file, progress: &mut dyn FnMut(u64)| {
            Recording::read_boot(file, boot, symbols, progress)
        };
        self.read(console, read, Recording::summary)
    }
}
