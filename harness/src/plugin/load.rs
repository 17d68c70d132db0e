//! Loading a plug-in from a shared library.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use super::{Functions, Symbol, contract, subject};
use crate::isolate::{Reply, Worker};
use crate::rig::Pulse;
use crate::text::printable;
use crate::{Error, Subject};

const LOADING_TIME: Duration = Duration::from_secs(2);
const NO_LIBRARY: &str = "not a shared library that can be loaded";

/// Held open, so that every worker runs the same code even if the library is rebuilt meanwhile.
struct LibraryFile {
    path: PathBuf,
    file: File,
}

impl LibraryFile {
    fn new(path: &Path) -> std::io::Result<Self> {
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
            (Ok(now), Ok(held)) if (now.dev(), now.ino()) == (held.dev(), held.ino()) => {
                self.path.clone()
            }
            _ => format!("/dev/fd/{}", self.file.as_raw_fd()).into(),
        }
    }
}

/// # Safety
///
/// As for [`Subject::plugin`].
unsafe fn open(file: &LibraryFile) -> Result<Functions, String> {
    let path = file.current_path();
    // SAFETY: the caller vouches for the library's initialisers.
    let library =
        unsafe { Library::open(Some(&path), RTLD_NOW | RTLD_LOCAL) }.map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            let own_name = format!("{}: ", path.display());
            format!("{NO_LIBRARY}: {}", cause.trim_start_matches(&own_name))
        })?;
    // The functions are used for the rest of the process, so the library is never closed.
    let library = std::mem::ManuallyDrop::new(library);
    // SAFETY: the caller vouches that these names are functions of the types in `heapfuzz.h`.
    unsafe {
        Functions::find(&|name| library.get::<Symbol>(name.as_bytes()).ok().map(|symbol| *symbol))
    }
}

impl Subject {
    /// Loads a shared library that implements `heapfuzz.h`. The subject's name is the path.
    ///
    /// Only worker processes load it, so its constructors and destructors never run in this one.
    ///
    /// # Errors
    ///
    /// Says whether the file is no library, a required symbol is missing or the contract is bad.
    ///
    /// # Safety
    ///
    /// The library's initialisers are safe to run, and its `heapfuzz_` symbols are functions of the
    /// types that `heapfuzz.h` declares.
    pub unsafe fn plugin(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, name) = (path.as_ref(), path.as_ref().to_string_lossy());
        let failed = |cause: String| Error::other(printable(&format!("plug-in {name}: {cause}")));
        let file = LibraryFile::new(path).map_err(|error| failed(error.to_string()))?;
        let mut trial = Worker::<(), Result<String, String>>::spawn(&Pulse::new()?, || {
            // SAFETY: the caller vouches for the library.
            |()| unsafe { open(&file) }.map(|functions| functions.contract_text())
        })?;
        trial.send(&(), LOADING_TIME)?;
        let text = loop {
            match trial.poll()? {
                Some(Reply::Answer(text)) => break text.map_err(failed)?,
                // That is how the loader meets the end of a file that it has mapped.
                Some(Reply::Died(fault)) if fault.message.contains("SIGBUS") => {
                    return Err(failed(format!("{NO_LIBRARY}: the file seems to be cut short")));
                }
                Some(Reply::Died(fault)) => {
                    return Err(failed(format!(
                        "{} while it was loaded or asked for its contract",
                        fault.kind
                    )));
                }
                None => {}
            }
        };
        let contract = contract::parse(&text).map_err(failed)?;
        let loaded = OnceLock::new();
        Ok(subject(&name, contract, move || {
            // SAFETY: the caller vouches for the library.
            let load = || unsafe { open(&file) }.expect("the plug-in was changed while in use");
            *loaded.get_or_init(load)
        }))
    }
}
