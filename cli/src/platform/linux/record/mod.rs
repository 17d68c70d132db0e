//! `heapfuzz record`: runs a program with a library preloaded that logs its allocations.

mod files;
mod library;
mod process;

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

use heapfuzz::__internal::{counted, printable, shell_word};

use crate::console::{Console, Failure, program};
use files::Written;
use library::Library;

/// Run a program, and log its allocations with their stacks
#[derive(clap::Args)]
#[command(after_help = "The input, the output and the exit status are the program's.")]
pub(crate) struct Record {
    /// Where the first process is logged; each child goes to FILE.PID
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// A dynamically linked program, and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

impl Record {
    /// Returns the program's exit status, or ends by the signal that ended it.
    pub fn run(self, console: &Console) -> Result<ExitCode, Failure> {
        let log = files::create(&self.out)?;
        let session = RandomState::new().hash_one(&log);
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]);
        let ran = Library::unpack(&log, session).and_then(|library| {
            library.preload(&mut command)?;
            let status = process::run(&mut command);
            let name = self.command[0].to_string_lossy();
            Ok((library, status.map_err(|error| format!("cannot run {name}: {error}"))?))
        });
        let first = files::finish(&log, session);
        if log.metadata().is_ok_and(|file| file.len() == 0) {
            let _ = std::fs::remove_file(&log);
        }
        let (library, status) = ran?;
        let children = files::finish_children(&log, session);
        self.report(first.as_ref(), &children, console);
        match children.iter().filter(|child| child.is_running).count() as u64 {
            0 => drop(library),
            running => console.warn(format!(
                "recording goes on in {}; afterwards, remove {}",
                counted(running, "running program"),
                library.keep().display()
            )),
        }
        Ok(process::end_like(status))
    }

    fn report(&self, first: Option<&Written>, children: &[Written], console: &Console) {
        let name = self.command[0].to_string_lossy();
        match first {
            None => console.warn(format!(
                "{name} was not recorded: it is linked statically, is set-user-ID or has another \
                 C library, or the log could not be written"
            )),
            Some(first) if !first.has_records && children.is_empty() => console.warn(format!(
                "{name} never called malloc: it allocates nothing, or has its own allocator"
            )),
            Some(_) => {}
        }
        for file in first.into_iter().chain(children).filter(|file| file.is_cut_short) {
            let path = file.path.display();
            console.warn(format!("{path} could not grow, so it lacks the end of the run"));
        }
        // Where standard error is captured, it holds only what the program wrote, and warnings.
        if first.is_some() && std::io::stderr().is_terminal() {
            let more = match children.len() as u64 {
                0 => String::new(),
                count => format!(", and {} as FILE.PID", counted(count, "other log")),
            };
            let (out, argument) = (self.out.to_string_lossy(), shell_word(&self.out));
            console.tell(format!("saved {}{more}", printable(&out)));
            console.tell(format!("explain it with: {} explain {argument}", program()));
        }
    }
}
