//! Loading a plug-in from a shared library.

use std::path::Path;
use std::sync::OnceLock;

use heapfuzz_allocators::Contract;

use super::library::{LibraryFile, try_loading};
use crate::error::Error;
use crate::format::contract_with;
use crate::subject::adapters::c::{Functions, Symbol};
use crate::subject::{Subject, plugin_subject};
use crate::text::printable;

/// The functions, and the names of those that it has.
///
/// # Safety
///
/// As for [`Subject::plugin`].
unsafe fn open(file: &LibraryFile) -> Result<(Functions, Vec<String>), String> {
    // SAFETY: the caller vouches for the library.
    let library = unsafe { file.load(0) }?;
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
        let failed =
            |cause: String| Error::bad_input(printable(&format!("plug-in {name}: {cause}")));
        let file = LibraryFile::new(path).map_err(|error| failed(error.to_string()))?;
        // SAFETY: the caller vouches for the library.
        let trial =
            || unsafe { open(&file) }.map(|(functions, names)| (functions.contract_text(), names));
        let (text, names) = try_loading(trial)?.map_err(failed)?;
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
