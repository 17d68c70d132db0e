//! Loading a shared library, which only workers do.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use super::Channel;
use super::process::{Reply, Worker};
use crate::error::{Cause, Error};
use crate::sys::coverage::export_hooks;
use crate::wire::Wire;

const LOADING_TIME: Duration = Duration::from_secs(2);
const NO_LIBRARY: &str = "not a shared library that can be loaded";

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
    pub unsafe fn load(&self, flags: i32) -> Result<&'static Library, String> {
        let path = self.current_path();
        let open = || {
            // SAFETY: see above.
            unsafe { Library::open(Some(&path), RTLD_NOW | RTLD_LOCAL | flags) }.map_err(|error| {
                let cause = std::error::Error::source(&error)
                    .map_or(error.to_string(), ToString::to_string);
                let own_name = format!("{}: ", path.display());
                format!("{NO_LIBRARY}: {}", cause.trim_start_matches(&own_name))
            })
        };
        let library = match open() {
            Err(cause) if cause.contains("__sanitizer_cov_") => {
                export_hooks().and_then(|()| open())
            }
            opened => opened,
        }?;
        Ok(Box::leak(Box::new(library)))
    }
}

/// Runs `trial` in a worker. The inner error says why the library is of no use.
pub(super) fn try_loading<T: Wire>(
    trial: impl Fn() -> Result<T, String>,
) -> Result<Result<T, String>, Error> {
    let channel = Channel::new()?;
    let mut worker = Worker::<(), Result<T, String>>::spawn(&channel, || {
        // All of it counts as one call into the subject.
        channel.status.heartbeat.set(1 << 8);
        |()| trial()
    })?;
    worker.send(&(), LOADING_TIME)?;
    loop {
        return Ok(match worker.poll()? {
            Some(Reply::Answer(answer)) => answer,
            // That is how the loader meets the end of a file that it has mapped.
            Some(Reply::Died(fault)) if fault.message.contains("SIGBUS") => {
                Err(format!("{NO_LIBRARY}: the file seems to be cut short"))
            }
            Some(Reply::Died(fault)) => {
                Err(format!("{} while it was loaded or asked for its contract", fault.kind))
            }
            Some(Reply::Stalled) => return Err(Cause::Stalled.into()),
            None => continue,
        });
    }
}
