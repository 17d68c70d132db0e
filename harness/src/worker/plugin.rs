//! Loading a plug-in from a shared library.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use heapfuzz_allocators::Contract;
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use super::Channel;
use super::process::{Reply, Worker};
use crate::error::Error;
use crate::format::contract_with;
use crate::subject::adapters::c::{Functions, Symbol};
use crate::subject::{Subject, plugin_subject};
use crate::text::printable;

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
            (Ok(now), Ok(opened)) if (now.dev(), now.ino()) == (opened.dev(), opened.ino()) => {
                self.path.clone()
            }
            _ => format!("/dev/fd/{}", self.file.as_raw_fd()).into(),
        }
    }
}

/// The functions, and the names of those that it has.
///
/// # Safety
///
/// As for [`Subject::plugin`].
unsafe fn open(file: &LibraryFile) -> Result<(Functions, Vec<String>), String> {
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
    let names = std::cell::RefCell::new(Vec::new());
    // SAFETY: the caller vouches that these names are functions of the types in `heapfuzz.h`.
    let functions = unsafe {
        Functions::find(&|name| {
            let symbol = library.get::<Symbol>(name.as_bytes()).ok()?;
            names.borrow_mut().push(name.to_owned());
            Some(*symbol)
        })
    }?;
    Ok((functions, names.take()))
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
        let channel = Channel::new()?;
        let mut trial =
            Worker::<(), Result<(String, Vec<String>), String>>::spawn(&channel, || {
                channel.status.heartbeat.set(1 << 8);
                |()| {
                    // SAFETY: the caller vouches for the library.
                    unsafe { open(&file) }
                        .map(|(functions, names)| (functions.contract_text(), names))
                }
            })?;
        trial.send(&(), LOADING_TIME)?;
        let (text, names) = loop {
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
                Some(Reply::Stalled) => return Err(Error::stalled()),
                None => {}
            }
        };
        let contract =
            contract_with(Contract::new(), &text).map_err(|error| failed(error.to_string()))?;
        let loaded = OnceLock::new();
        Ok(plugin_subject(&name, contract, &names, move || {
            // SAFETY: the caller vouches for the library.
            let load = || unsafe { open(&file) }.expect("the plug-in was changed while in use").0;
            *loaded.get_or_init(load)
        }))
    }
}
