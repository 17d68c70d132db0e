//! Starts the command anew, for a subject that this process cannot load.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fmt, io};

use crate::console::Failure;

/// Holds the user's own `LD_PRELOAD` once a runtime has been put before it.
const USERS_PRELOAD: &str = "HEAPFUZZ_USERS_PRELOAD";
/// Room for the thread-local variables of a library that expects to be loaded with the program.
const STATIC_TLS: &str = "glibc.rtld.optional_static_tls=16384";

/// Travels as an error, so that temporary files are gone before the process is replaced.
#[derive(Debug)]
pub(crate) struct Restart {
    /// `None` for this program.
    program: Option<PathBuf>,
    variables: Vec<(&'static str, OsString)>,
}

impl fmt::Display for Restart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the subject needs a new process")
    }
}

impl std::error::Error for Restart {}

fn joined(parts: [OsString; 2]) -> OsString {
    let parts: Vec<OsString> = parts.into_iter().filter(|part| !part.is_empty()).collect();
    parts.join(":".as_ref())
}

fn variable(name: &str) -> OsString {
    env::var_os(name).unwrap_or_default()
}

impl Restart {
    pub(super) fn as_program(program: PathBuf) -> Self {
        Self { program: Some(program), variables: Vec::new() }
    }

    /// `None` if that has been tried.
    pub(super) fn with_static_tls() -> Option<Self> {
        let tunables = variable("GLIBC_TUNABLES");
        (!tunables.to_string_lossy().contains(STATIC_TLS)).then(|| Self {
            program: None,
            variables: vec![("GLIBC_TUNABLES", joined([tunables, STATIC_TLS.into()]))],
        })
    }

    /// The user's own values of the `options` win.
    pub(super) fn with_preload(runtime: OsString, options: &[(&'static str, &str)]) -> Self {
        let users = variable("LD_PRELOAD");
        let options =
            options.iter().map(|&(name, values)| (name, joined([values.into(), variable(name)])));
        let preload = [(USERS_PRELOAD, users.clone()), ("LD_PRELOAD", joined([runtime, users]))];
        Self { program: None, variables: options.chain(preload).collect() }
    }

    fn command(&self) -> io::Result<Command> {
        let mut command = Command::new(self.program.clone().map_or_else(env::current_exe, Ok)?);
        command.envs(self.variables.iter().cloned());
        Ok(command)
    }

    /// Whether the program starts in this way, with no complaint from the loader.
    pub(super) fn works(&self) -> bool {
        let output = self.command().and_then(|mut command| command.arg("--version").output());
        output.is_ok_and(|output| {
            let complaints = String::from_utf8_lossy(&output.stderr);
            output.status.success() && !complaints.contains("cannot be preloaded")
        })
    }

    /// Returns only if it fails.
    pub fn run(self) -> Failure {
        let mut command = match self.command() {
            Ok(command) => command,
            Err(error) => return format!("cannot find this program's file: {error}").into(),
        };
        let mut arguments = env::args_os();
        // Suggested commands start as the user's did.
        let error = command.arg0(arguments.next().unwrap_or_default()).args(arguments).exec();
        let program = Path::new(command.get_program());
        let needs_loader = error.kind() == io::ErrorKind::NotFound && program.is_file();
        let advice =
            if needs_loader { ". Install its C library: on Debian, libc6-i386" } else { "" };
        format!("cannot start {}: {error}{advice}", program.display()).into()
    }
}

/// The runtime that a restart has preloaded, if one has.
pub(super) fn preloaded() -> Option<String> {
    env::var_os(USERS_PRELOAD)?;
    variable("LD_PRELOAD").to_string_lossy().split(':').next().map(String::from)
}

/// Keeps that runtime out of a tool.
pub(super) fn without_preload(command: &mut Command) -> &mut Command {
    command.envs(env::var_os(USERS_PRELOAD).map(|users| ("LD_PRELOAD", users)))
}
