//! Loading a shared library, which only workers do.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use super::Channel;
use super::process::{Reply, Worker};
use crate::error::{Cause, Error, LoadProblem};
use crate::exec::{Evidence, Fault};
use crate::sys::coverage::export_hooks;
use crate::text::printable;
use crate::wire::{Wire, wire};

const LOADING_TIME: Duration = Duration::from_secs(2);
const NO_LIBRARY: &str = "not a shared library that can be loaded";

/// Why a library is of no use.
#[derive(Debug)]
pub(super) struct Unusable {
    problem: LoadProblem,
    reason: String,
}

wire!(struct Unusable { problem, reason });

impl From<String> for Unusable {
    fn from(reason: String) -> Self {
        Self { problem: LoadProblem::Other, reason }
    }
}

impl Unusable {
    /// The loader tells what is wrong only in words, which are read here and nowhere else.
    fn from_loader(message: &str) -> Self {
        let problem = if let Some((_, symbol)) = message.split_once("undefined symbol: ") {
            LoadProblem::Undefined(symbol.into())
        } else if message.contains("static TLS") {
            LoadProblem::StaticTls
        } else {
            LoadProblem::Other
        };
        Self { problem, reason: format!("{NO_LIBRARY}: {message}") }
    }

    fn from_death(fault: &Fault) -> Self {
        // That is how the loader meets the end of a file that it has mapped.
        if matches!(fault.evidence, Evidence::Died { signal: Some(libc::SIGBUS), .. }) {
            return format!("{NO_LIBRARY}: the file seems to be cut short").into();
        }
        format!("{} while it was loaded or asked for its contract", fault.kind).into()
    }

    fn lacks_coverage_hook(&self) -> bool {
        matches!(&self.problem, LoadProblem::Undefined(symbol) if is_coverage_hook(symbol))
    }

    pub fn into_error(self, subject: &str) -> Error {
        let text = format!("{subject}: {}", self.reason);
        Cause::Unloadable(self.problem, printable(&text).into()).into()
    }
}

fn is_coverage_hook(symbol: &str) -> bool {
    let name = symbol.trim_start_matches("__wrap_");
    name.starts_with("__sanitizer_cov_") || name.starts_with("__sancov_")
}

/// Held open, so that every worker runs the same code even if the library is rebuilt meanwhile.
pub(super) struct LibraryFile {
    path: PathBuf,
    file: File,
}

impl LibraryFile {
    pub fn new(path: &Path) -> std::io::Result<Self> {
        // A bare file name would send the loader looking through the system's folders.
        let path = path.canonicalize()?;
        if !path.is_file() {
            return Err(std::io::Error::other(format!("{NO_LIBRARY}: it is no regular file")));
        }
        Ok(Self { file: File::open(&path)?, path })
    }

    pub fn contents(&self) -> std::io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.file.metadata()?.len() as usize];
        self.file.read_exact_at(&mut bytes, 0)?;
        Ok(bytes)
    }

    /// A file that the loader takes for another library. It knows a library by its path, which
    /// names the descriptor, so that is never closed.
    pub fn copy(&self) -> std::io::Result<&'static Self> {
        let mut file = crate::sys::platform::unnamed_file()?;
        file.write_all(&self.contents()?)?;
        Ok(Box::leak(Box::new(Self { path: PathBuf::new(), file })))
    }

    /// Its own path while that lasts, as the libraries that it needs may be found from there.
    fn current_path(&self) -> PathBuf {
        match (self.path.metadata(), self.file.metadata()) {
            (Ok(now), Ok(opened)) if (now.dev(), now.ino()) == (opened.dev(), opened.ino()) => {
                self.path.clone()
            }
            _ => format!("/dev/fd/{}", self.file.as_raw_fd()).into(),
        }
    }

    /// Its functions are used for the rest of the process, so it is never closed.
    ///
    /// # Safety
    ///
    /// Its initialisers are safe to run.
    pub unsafe fn load(&self, flags: i32) -> Result<&'static Library, Unusable> {
        let path = self.current_path();
        let open = || {
            // SAFETY: see above.
            unsafe { Library::open(Some(&path), RTLD_NOW | RTLD_LOCAL | flags) }.map_err(|error| {
                let cause = std::error::Error::source(&error)
                    .map_or(error.to_string(), ToString::to_string);
                let own_name = format!("{}: ", path.display());
                Unusable::from_loader(cause.trim_start_matches(&own_name))
            })
        };
        let library = match open() {
            Err(unusable) if unusable.lacks_coverage_hook() => {
                export_hooks()?;
                open()
            }
            opened => opened,
        }?;
        Ok(Box::leak(Box::new(library)))
    }
}

/// Runs `trial` in a worker. The inner error says why the library is of no use.
pub(super) fn try_loading<T: Wire>(
    trial: impl Fn() -> Result<T, Unusable>,
) -> Result<Result<T, Unusable>, Error> {
    let channel = Channel::new()?;
    let mut worker = Worker::<(), Result<T, Unusable>>::spawn(&channel, || {
        // All of it counts as one call into the subject.
        channel.status.heartbeat.set(1 << 8);
        |()| trial()
    })?;
    worker.send(&(), LOADING_TIME)?;
    loop {
        return Ok(match worker.poll()? {
            Some(Reply::Answer(answer)) => answer,
            Some(Reply::Died(fault)) => Err(Unusable::from_death(&fault)),
            Some(Reply::Stalled) => return Err(Cause::Stalled.into()),
            None => continue,
        });
    }
}

/// Those of a library's `imports` that nothing defines. `needed` are the libraries that it names.
///
/// # Safety
///
/// The initialisers of the library and of those that it needs are safe to run.
pub unsafe fn undefined_symbols(
    path: &Path,
    needed: &[String],
    imports: &[String],
) -> Result<Vec<String>, Error> {
    let trial = || {
        let mut undefined = imports.to_vec();
        undefined.retain(|symbol| !is_coverage_hook(symbol) && !defines(&Library::this(), symbol));
        if undefined.is_empty() {
            return Ok(undefined);
        }
        let file = LibraryFile::new(path).map_err(|error| error.to_string())?;
        // SAFETY: the caller vouches for the library.
        let Err(Unusable { problem: LoadProblem::Undefined(_), .. }) = (unsafe { file.load(0) })
        else {
            return Ok(Vec::new());
        };
        for name in needed {
            // SAFETY: the caller vouches for these too.
            if let Ok(library) = unsafe { Library::open(Some(name), RTLD_NOW | RTLD_LOCAL) } {
                undefined.retain(|symbol| !defines(&library, symbol));
            }
        }
        Ok(undefined)
    };
    // Whatever else is wrong with it shows when it is loaded as a subject.
    Ok(try_loading(trial)?.unwrap_or_default())
}

fn defines(library: &Library, symbol: &str) -> bool {
    // SAFETY: the address is not used.
    unsafe { library.get::<*const ()>(symbol.as_bytes()) }.is_ok()
}
