//! Loading a plug-in from a shared library.

use std::cell::RefCell;
use std::ffi::c_void;
use std::path::Path;
use std::sync::OnceLock;

use heapfuzz_allocators::Contract;

use super::library::{LibraryFile, Unusable, try_loading};
use crate::error::Error;
use crate::format::contract_with;
use crate::memory::Segment;
use crate::subject::adapters::c::{Functions, Symbol};
use crate::subject::{Subject, plugin_subject};

type GlobalsFn = unsafe extern "C" fn() -> *const c_void;

struct Plugin {
    functions: Functions,
    /// The names of those functions that it has.
    names: Vec<String>,
    /// The variables that are put back before each heap is built.
    globals: Option<Segment>,
}

impl Plugin {
    /// # Safety
    ///
    /// As for [`Subject::plugin`].
    unsafe fn open(file: &LibraryFile) -> Result<Self, Unusable> {
        // SAFETY: the caller vouches for the library.
        let library = unsafe { file.load(0) }?;
        let names = RefCell::new(Vec::new());
        // SAFETY: the caller vouches that these names are functions of the types in `heapfuzz.h`.
        let functions = unsafe {
            Functions::find(&|name| {
                let symbol = library.get::<Symbol>(name.as_bytes()).ok()?;
                names.borrow_mut().push(name.to_owned());
                Some(*symbol)
            })
        }?;
        // SAFETY: as above.
        let inside = unsafe { library.get::<GlobalsFn>(b"heapfuzz_globals").map(|find| find()) };
        let mut globals = inside.ok().map(|address| Segment::of_library_with(address.addr()));
        if let Some(segment) = &mut globals {
            if segment.range.is_empty() {
                let reason = "heapfuzz_globals gives no address in a library whose variables \
                              can be found on this host";
                return Err(reason.to_owned().into());
            }
            segment.save();
        }
        Ok(Self { functions, names: names.take(), globals })
    }

    /// The functions, for a heap that is about to be built.
    ///
    /// # Safety
    ///
    /// No heap of this plug-in is in use.
    unsafe fn fresh(&self) -> Functions {
        if let Some(segment) = &self.globals {
            // SAFETY: it was saved when it was loaded, and is not in use.
            unsafe { segment.restore() };
        }
        self.functions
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
        let failed = |unusable: Unusable| unusable.into_error(&format!("plug-in {name}"));
        let file = LibraryFile::new(path).map_err(|error| failed(error.to_string().into()))?;
        let trial = || {
            // SAFETY: the caller vouches for the library.
            let plugin = unsafe { Plugin::open(&file) }?;
            Ok((plugin.functions.contract_text(), plugin.names))
        };
        let (text, names) = try_loading(trial)?.map_err(failed)?;
        let contract = contract_with(Contract::new(), &text)
            .map_err(|error| failed(error.to_string().into()))?;
        let loaded = OnceLock::new();
        Ok(plugin_subject(&name, contract, &names, move || {
            // SAFETY: the caller vouches for the library.
            let load =
                || unsafe { Plugin::open(&file) }.expect("the plug-in was changed while in use");
            // SAFETY: this is called to build a heap, and a process has one at a time.
            unsafe { loaded.get_or_init(load).fresh() }
        }))
    }
}
