//! The `heapfuzz` command line, over any subjects.
//!
//! ```no_run
//! # use heapfuzz::Subject;
//! # fn subject() -> Subject { heapfuzz_subjects::built_in().remove(0) }
//! heapfuzz_cli::main!([subject()]);
//! ```

mod args;
mod catalog;
mod commands;
mod console;
mod coverage;
mod findings;
#[cfg(feature = "catalog")]
mod init;
mod logs;
mod platform;
mod save;
mod subject;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};
use heapfuzz::Subject;

use catalog::Catalog;
use console::{Console, Failure, Status};

/// Fuzz memory allocators, and explain why a heap ran out.
#[derive(Parser)]
#[command(name = "heapfuzz", version)]
#[command(
    after_help = "SUBJECT is a name from `list` or heapfuzz.toml, C or C++ source, or a shared library.\n\
                        Exit status: 0 clean, 1 a finding or exhaustion, 2 bad usage or input, 3 untested."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object; progress and warnings go to standard error
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    subject_options: subject::SubjectOptions,
}

#[derive(Subcommand)]
enum Command {
    List(commands::List),
    Fuzz(commands::Fuzz),
    Replay(commands::Replay),
    Shrink(commands::Shrink),
    BreakHeap(commands::BreakHeap),
    Profile(commands::Profile),
    Regress(commands::Regress),
    ExportTest(commands::ExportTest),
    CargoFuzz(commands::CargoFuzz),
    CargoCoverage(commands::CargoCoverage),
    #[command(flatten)]
    OfHost(platform::HostCommand),
    Stats(logs::Stats),
    Import(logs::Import),
    Explain(logs::Explain),
    #[cfg(feature = "catalog")]
    Init(init::Init),
}

/// Runs the command given on the process's command line, with `subjects` as its catalog.
///
/// It prints, and catches Ctrl-C for the rest of the process, so call it from `main`.
pub fn run(subjects: impl IntoIterator<Item = Subject>) -> ExitCode {
    if let Err(failure) =
        commands::CargoFuzz::wrap_rustc().and_then(|()| commands::CargoCoverage::wrap_rustc())
    {
        return end_with(failure, &Console::new(false));
    }
    heapfuzz::__internal::exit_on_abort(Status::BadInput as u8);
    if subject::answer_version_query() {
        return ExitCode::SUCCESS;
    }
    let cli = parse_arguments();
    let console = Console::new(cli.json);
    let catalog = Catalog::new(subjects, cli.subject_options, console.clone());
    let result = match cli.command {
        Command::List(command) => command.run(&catalog, &console),
        Command::Fuzz(command) => command.run(&catalog, &console),
        Command::Replay(command) => command.run(&catalog, &console),
        Command::Shrink(command) => command.run(&catalog, &console),
        Command::BreakHeap(command) => command.run(&catalog, &console),
        Command::Profile(command) => command.run(&catalog, &console),
        Command::Regress(command) => command.run(&catalog, &console),
        Command::ExportTest(command) => command.run(&catalog, &console),
        Command::CargoFuzz(command) => command.run(),
        Command::CargoCoverage(command) => command.run(),
        Command::OfHost(command) => match command.run(&console) {
            Ok(program_status) => return program_status,
            Err(failure) => Err(failure),
        },
        Command::Stats(command) => command.run(&console),
        Command::Import(command) => command.run(&console),
        Command::Explain(command) => command.run(&catalog, &console),
        #[cfg(feature = "catalog")]
        Command::Init(command) => command.run(&catalog, &console),
    };
    // That removes what was compiled.
    drop(catalog);
    match result.and_then(|status| console.finish().map(|()| status)) {
        Ok(status) => ExitCode::from(status as u8),
        Err(failure) => end_with(failure, &console),
    }
}

/// Where `heapfuzz.toml` has one subject, a command may leave its name out.
fn parse_arguments() -> Cli {
    let error = match Cli::try_parse() {
        Ok(cli) => return cli,
        Err(error) => error,
    };
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    let is_command = |word: &OsString| word.to_str().is_some_and(Command::has_subcommand);
    if error.kind() == ErrorKind::MissingRequiredArgument
        && let Ok(project) = subject::Project::read()
        && let [only] = &project.entries[..]
        && let Some(index) = arguments.iter().position(is_command)
    {
        arguments.insert(index + 1, only.name.clone().into());
        return Cli::try_parse_from(arguments).unwrap_or_else(|_| error.exit());
    }
    error.exit()
}

/// Reports `failure`, or starts the command anew if that is what it asks for.
fn end_with(failure: Failure, console: &Console) -> ExitCode {
    let status = Status::of(&failure);
    let failure = match failure.downcast::<subject::Restart>() {
        _ if status == Status::Interrupted => "interrupted".into(),
        Ok(restart) => restart.run(),
        Err(other) => other,
    };
    console.error(&failure);
    ExitCode::from(status as u8)
}

/// Defines a `main` function that is the whole command line over the given subjects.
#[macro_export]
macro_rules! main {
    ($subjects:expr) => {
        fn main() -> ::std::process::ExitCode {
            $crate::run($subjects)
        }
    };
}
