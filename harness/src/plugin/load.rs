//! Loading a plug-in from a shared library.

use std::path::Path;
use std::time::Duration;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use super::{Functions, Symbol, contract};
use crate::isolate::{Reply, Worker};
use crate::rig::Pulse;
use crate::text::printable;
use crate::{Error, Subject};

const LOADING_TIME: Duration = Duration::from_secs(2);

/// # Safety
///
/// As for [`Subject::plugin`].
unsafe fn open(path: &Path) -> Result<Functions, String> {
    // A bare file name would send the loader looking through the system's folders.
    let path = std::fs::canonicalize(path).map_err(|error| error.to_string())?;
    // SAFETY: the caller vouches for the library's initialisers.
    let library =
        unsafe { Library::open(Some(&path), RTLD_NOW | RTLD_LOCAL) }.map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            let own_name = format!("{}: ", path.display());
            format!(
                "not a shared library that can be loaded: {}",
                cause.trim_start_matches(&own_name)
            )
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
        // A trial in a worker first, so that a library that crashes as it loads gets an error.
        let mut trial = Worker::<(), Result<String, String>>::spawn(&Pulse::new()?, || {
            // SAFETY: the caller vouches for the library.
            |()| unsafe { open(path) }.map(|functions| functions.contract_text())
        })?;
        trial.send(&(), LOADING_TIME)?;
        let text = loop {
            match trial.poll()? {
                Some(Reply::Answer(text)) => break text.map_err(failed)?,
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
        // SAFETY: the caller vouches for the library.
        Ok(unsafe { open(path) }.map_err(failed)?.into_subject(&name, contract))
    }
}
