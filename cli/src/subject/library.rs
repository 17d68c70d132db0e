//! A subject's code as a shared library, which can be linked again with glue.

use std::path::{Path, PathBuf};

use heapfuzz::__internal::{Cause, LoadProblem, malloc_subject, undefined_symbols};
use heapfuzz::{Subject, contract_with};

use super::compile::Builder;
use super::elf::Elf;
use super::glue::Glue;
use super::glue::stand_ins::{self, HEADER_MARK, StandIn};
use super::options::SubjectOptions;
use super::restart::Restart;
use super::signature::Signatures;
use super::sources::Sources;
use crate::console::Failure;

/// A function that only returns is no longer than this.
const EMPTY_FUNCTION_BYTES: u64 = 8;

pub(super) struct Library<'a> {
    /// That of the subject.
    pub name: &'a str,
    pub path: &'a Path,
    pub elf: &'a Elf,
    /// `None` for a library that the user has built.
    pub sources: Option<&'a Sources>,
    pub builder: &'a Builder,
    pub signatures: Signatures,
    pub stand_ins: Vec<StandIn>,
    /// What it uses, but neither has nor gets a stand-in for.
    undefined: Vec<String>,
}

/// A library that is ready to be loaded.
pub(super) struct Linked {
    pub path: PathBuf,
    /// The file that holds the allocator's own code.
    pub code: PathBuf,
    pub glue: Glue,
    /// Whether the code that is not called had to be left out.
    pub drops_unused: bool,
}

fn undefined_in(path: &Path, elf: &Elf) -> Result<Vec<String>, Failure> {
    // SAFETY: the user has asked for this library to be run.
    let mut undefined = unsafe { undefined_symbols(path, &elf.libraries, &elf.imports) }?;
    undefined.sort();
    Ok(undefined)
}

#[cfg(feature = "catalog")]
use super::dwarf::read as read_signatures;

/// A command line over the user's own subjects is built without the reader.
#[cfg(not(feature = "catalog"))]
fn read_signatures(_: &Path) -> Signatures {
    Signatures::default()
}

impl<'a> Library<'a> {
    pub fn new(
        name: &'a str,
        path: &'a Path,
        elf: &'a Elf,
        sources: Option<&'a Sources>,
        builder: &'a Builder,
        options: &SubjectOptions,
    ) -> Result<Self, Failure> {
        let signatures = read_signatures(path);
        let mut undefined = undefined_in(path, elf)?;
        let stand_ins = stand_ins::choose(&undefined, &options.names, &signatures)
            .map_err(|cause| format!("{name}: {cause}"))?;
        undefined.retain(|symbol| stand_ins.iter().all(|stand_in| stand_in.symbol != *symbol));
        Ok(Self { name, path, elf, sources, builder, signatures, stand_ins, undefined })
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Failure {
        format!("{}: {cause}", self.name).into()
    }

    pub fn uses_built_in_headers(&self) -> bool {
        self.elf.functions.iter().any(|name| name.starts_with(HEADER_MARK))
    }

    /// Whether it loads as it is.
    pub fn is_whole(&self) -> bool {
        self.undefined.is_empty() && self.stand_ins.is_empty()
    }

    /// Whether `function` has no code but its assertions.
    pub fn is_empty_function(&self, function: &str) -> Result<bool, Failure> {
        let Some(sources) = self.sources else { return Ok(false) };
        let bare = Elf::read(&self.builder.compile_bare(sources)?);
        let bytes = bare.and_then(|elf| elf.function_bytes.get(function).copied());
        Ok(bytes.is_some_and(|bytes| bytes <= EMPTY_FUNCTION_BYTES))
    }

    fn lacking(&self, symbols: &[String]) -> Failure {
        self.error(stand_ins::remedy(symbols, &self.signatures, self.sources.is_some()))
    }

    /// `roles` are the functions that the harness will look for, apart from those of a plug-in.
    pub fn link(&self, glue: Glue, roles: &[(String, String)]) -> Result<Linked, Failure> {
        let drops_unused = !self.undefined.is_empty();
        let own = PathBuf::from(self.path);
        if glue.text.is_empty() && !drops_unused {
            return Ok(Linked { path: own.clone(), code: own, glue, drops_unused });
        }
        let Some(sources) = self.sources else {
            if drops_unused {
                return Err(self.lacking(&self.undefined));
            }
            let path = self.builder.wrap(self.path, self.elf.own_name.as_deref(), &glue.text)?;
            return Ok(Linked { path, code: own, glue, drops_unused });
        };
        let mut extra = Vec::new();
        if !glue.text.is_empty() {
            extra.extend(self.builder.glue_object(&glue.text)?);
        }
        if drops_unused {
            let called: Vec<String> = roles.iter().map(|(_, symbol)| symbol.clone()).collect();
            extra.extend(self.builder.keeping_only(&called)?);
        }
        let path = self.builder.compile(sources, &extra)?;
        if drops_unused && let Some(elf) = Elf::read(&path) {
            let undefined = undefined_in(&path, &elf)?;
            if !undefined.is_empty() {
                return Err(self.lacking(&undefined));
            }
        }
        Ok(Linked { code: path.clone(), path, glue, drops_unused })
    }
}

pub(super) fn load_plugin(name: &str, path: &Path) -> Result<Subject, Failure> {
    // SAFETY: the user has asked for this library to be run as a plug-in.
    let subject = unsafe { Subject::plugin(path) };
    Ok(subject.map_err(|error| explained(&error, name, path))?.named(name))
}

/// `keys` add to its contract.
pub(super) fn load_malloc(
    name: &str,
    path: &Path,
    roles: &[(String, String)],
    keys: &str,
) -> Result<Subject, Failure> {
    // SAFETY: the user has asked for this library to be run, with functions of these names.
    unsafe { malloc_subject(name, path, roles, keys) }
        .map_err(|error| explained(&error, name, path))
}

/// `error` with the subject's name for its library, and with what to do about it.
fn explained(error: &heapfuzz::Error, name: &str, path: &Path) -> Failure {
    let cause = error.to_string().replace(&*path.to_string_lossy(), name);
    match error.kind() {
        Cause::Unloadable(LoadProblem::StaticTls, _) => {
            Restart::with_static_tls().map_or(cause.into(), Failure::from)
        }
        Cause::Unloadable(LoadProblem::Undefined(_), _) => {
            format!("{cause}. Link it with the library that defines that").into()
        }
        _ => cause.into(),
    }
}

/// `subject` with the `keys` of a contract.
pub(super) fn with_keys(subject: Subject, keys: &str) -> Result<Subject, Failure> {
    let contract = contract_with(*subject.contract(), keys)?;
    // SAFETY: the commands run a subject only in workers.
    Ok(unsafe { subject.with_contract(contract) })
}
