//! Names return addresses, from the files that a log mentions and those that the user gives.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;

use foldhash::HashMap;

use super::place::{Frame, Module, Place, charged};
use super::program::{Function, ProgramFile};
use super::wrappers::{
    bare, hints_at_allocation, is_runtime_library, is_wrapper_function, is_wrapper_source,
};

const MAX_FILES: usize = 1024;
const MAX_PLACES: usize = 1 << 20;

struct Given {
    path: PathBuf,
    file: Rc<dyn ProgramFile>,
    is_used: bool,
}

/// What is known of one module, or of firmware.
#[derive(Default)]
struct Source {
    file: Option<Rc<dyn ProgramFile>>,
    /// The place, and whether the file named it.
    places: HashMap<u64, (Place, bool)>,
}

/// Where the names of call sites come from.
#[derive(Default)]
pub struct Symbols {
    given: Vec<Given>,
    wrappers: Vec<String>,
    /// When the log was written, if the files that it names are to be read.
    log_time: Option<SystemTime>,
    sources: HashMap<Module, Source>,
    places: usize,
    warnings: Vec<String>,
}

#[cfg(feature = "symbols")]
pub(super) use super::elf::open;

#[cfg(not(feature = "symbols"))]
pub(super) fn open(_: &Path) -> Result<Rc<dyn ProgramFile>, String> {
    Err("this build reads no ELF files: turn on the `symbols` feature of heapfuzz-cli".into())
}

impl Symbols {
    /// Reads the files that the log names. One without a build id must be older than `log_time`.
    #[must_use]
    pub fn of_named_files(log_time: SystemTime) -> Self {
        Self { log_time: Some(log_time), ..Self::default() }
    }

    /// Takes this file for firmware, or for the module that has its build id or its name.
    pub fn add_file(&mut self, path: &Path) -> Result<(), String> {
        self.given.push(Given { path: path.into(), file: open(path)?, is_used: false });
        Ok(())
    }

    /// Charges what `function` allocates to its caller.
    pub fn add_wrapper(&mut self, function: &str) {
        self.wrappers.push(function.into());
    }

    pub(super) fn is_wrapper(&self, function: &str) -> bool {
        let is_named = |wrapper: &String| {
            let scope = bare(function).strip_suffix(wrapper.as_str());
            scope.is_some_and(|scope| scope.is_empty() || scope.ends_with("::"))
        };
        is_wrapper_function(function) || self.wrappers.iter().any(is_named)
    }

    /// A better name for a caller that a log gives as `FILE:[0xOFFSET]` or as `0x…:0x…`.
    pub(super) fn name_caller(&mut self, caller: &[u8]) -> Option<String> {
        let hex = |text: &[u8]| {
            let digits = text.strip_prefix(b"0x").or(text.strip_prefix(b"0X"))?;
            u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
        };
        let (module, addresses) = match caller.strip_suffix(b"]") {
            Some(caller) => {
                let open = memchr::memrchr(b'[', caller)?;
                let file = &caller[..open];
                let end =
                    if file.ends_with(b")") { memchr::memmem::rfind(file, b":(") } else { None };
                let path = end.map_or(file.strip_suffix(b":").unwrap_or(file), |end| &file[..end]);
                (Module { path: path.into(), ..Module::default() }, vec![hex(&caller[open + 1..])?])
            }
            None => (
                Module::default(),
                caller.split(|&byte| byte == b':').map(hex).collect::<Option<_>>()?,
            ),
        };
        let mut is_named = false;
        let place = charged(addresses.into_iter().map(|address| {
            let (place, named) = self.look_up(&module, address);
            is_named |= named;
            place
        }));
        Some(place.filter(|_| is_named)?.name)
    }

    pub(super) fn place(&mut self, Frame { module, address }: Frame<'_>) -> Place {
        self.look_up(module.unwrap_or(&Module::default()), address).0
    }

    fn look_up(&mut self, module: &Module, address: u64) -> (Place, bool) {
        if !self.sources.contains_key(module) && self.sources.len() < MAX_FILES {
            let source = Source { file: self.file_of(module, address), ..Source::default() };
            self.sources.insert(module.clone(), source);
        }
        let source = self.sources.get(module);
        if let Some(known) = source.and_then(|source| source.places.get(&address)) {
            return known.clone();
        }
        let path = String::from_utf8_lossy(&module.path);
        let unnamed = format!("{path}{}[{address:#x}]", if path.is_empty() { "" } else { ":" });
        let file = source.and_then(|source| source.file.clone());
        let functions = file.as_ref().map(|file| file.callers(address)).unwrap_or_default();
        let place = charged(functions.iter().map(|function| self.describe(function, &unnamed)));
        let is_named = place.is_some();
        for given in &mut self.given {
            given.is_used |=
                is_named && file.as_ref().is_some_and(|file| Rc::ptr_eq(file, &given.file));
        }
        let mut place = place.unwrap_or(Place::new(unnamed, false));
        place.is_wrapper |= is_runtime_library(&path);
        if let Some(source) = self.sources.get_mut(module).filter(|_| self.places < MAX_PLACES) {
            self.places += 1;
            source.places.insert(address, (place.clone(), is_named));
        }
        (place, is_named)
    }

    fn describe(&self, function: &Function, unnamed: &str) -> Place {
        let Function { name, source, has_malloc_signature } = function;
        let in_library = source.as_deref().is_some_and(is_wrapper_source);
        let is_known = in_library
            || self.is_wrapper(name)
            || *has_malloc_signature && hints_at_allocation(name);
        Place {
            name: match source {
                Some(source) => format!("{name} at {source}"),
                None => format!("{name} in {unnamed}"),
            },
            is_wrapper: is_known || *has_malloc_signature,
            is_guess: !is_known && *has_malloc_signature,
        }
    }

    /// `address` is the first that is looked up in the module.
    fn file_of(&mut self, module: &Module, address: u64) -> Option<Rc<dyn ProgramFile>> {
        let path = Path::new(OsStr::from_bytes(&module.path));
        let name = path.to_string_lossy();
        let has_same_id = |file: &dyn ProgramFile| file.build_id() == module.build_id;
        let is_library = name.contains(".so");
        let by_identity = self.given.iter().find(|given| match module.build_id.is_empty() {
            true => given.path.file_name() == path.file_name(),
            false => has_same_id(&*given.file),
        });
        // Firmware has no name in its log, and a program may have another one here.
        let by_address = || {
            let holds = |given: &&Given| !given.file.callers(address).is_empty();
            let files =
                || self.given.iter().filter(|given| !given.path.to_string_lossy().contains(".so"));
            files()
                .find(holds)
                .or(files().next())
                .filter(|_| module.build_id.is_empty() && !is_library)
        };
        if let Some(given) = by_identity.or_else(by_address) {
            return Some(Rc::clone(&given.file));
        }
        // The C library's frames are passed over, and its debug information is large.
        let log_time = self.log_time.filter(|_| !name.is_empty() && !is_runtime_library(&name))?;
        let is_older =
            || path.metadata().and_then(|file| file.modified()).is_ok_and(|time| time <= log_time);
        let problem = match open(path) {
            Ok(file) if module.build_id.is_empty() && is_older() => return Some(file),
            Ok(file) if !module.build_id.is_empty() && has_same_id(&*file) => return Some(file),
            Ok(_) => "it has changed since the log was made".into(),
            // Only a recording is expected to be read beside its program.
            Err(_) if module.build_id.is_empty() => return None,
            Err(cause) => cause,
        };
        self.warnings.push(format!("call sites in {name} have no names (see --elf): {problem}"));
        None
    }

    pub(super) fn warnings(mut self) -> Vec<String> {
        self.warnings.extend(self.given.iter().filter(|given| !given.is_used).map(|given| {
            let path = given.path.display();
            format!(
                "{path} names no call site of this log: is it the build that made the log? A Linux \
                 program that logs bare addresses must be linked with -no-pie"
            )
        }));
        self.warnings
    }
}
