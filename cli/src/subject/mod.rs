//! Subjects that come as a file: C source, a plug-in, or a library with the functions of `malloc`.

mod compile;
mod elf;
mod names;
mod options;
mod restart;
mod sanitizer;
mod word_size;

use std::path::{Path, PathBuf};

use heapfuzz::__internal::{Cause, LoadProblem, malloc_subject};
use heapfuzz::Subject;
use tempfile::TempDir;

use crate::console::{Console, Failure};
use crate::platform::HAS_GLIBC;
pub(crate) use compile::OPTIMISATION;
use elf::Elf;
use names::Functions;
pub(crate) use options::{SubjectOptions, flag_word};
pub(crate) use restart::Restart;
pub(crate) use sanitizer::frame_name;
pub(crate) use word_size::hand_over_for_flags;

/// A subject from a file, and what was learnt in loading it.
pub(crate) struct Loaded {
    pub subject: Subject,
    /// Each role with its function. A plug-in has none.
    pub functions: Vec<(String, String)>,
    pub remarks: Vec<String>,
    pub library: PathBuf,
    /// It holds the library that was compiled from source.
    _folder: Option<TempDir>,
}

pub(crate) fn is_source(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "c")
}

/// The error is a [`Restart`] if the subject needs another process.
pub(crate) fn load(
    path: &Path,
    options: &SubjectOptions,
    console: &Console,
) -> Result<Loaded, Failure> {
    let name = path.to_string_lossy();
    let compiled = is_source(path)
        .then(|| compile::compile(path, &options.cflags()?, !options.no_coverage, console));
    let compiled = compiled.transpose()?;
    let library: PathBuf = compiled.as_ref().map_or(path, |compiled| &compiled.library).into();
    let elf = Elf::read(&library);
    if let Some(elf) = &elf {
        word_size::check(&name, elf)?;
        sanitizer::check(&name, elf)?;
    }
    let (subject, functions) = open(&name, &library, elf.as_ref(), options).map_err(|failure| {
        let cause = failure.to_string().replace(&*library.to_string_lossy(), &name);
        with_remedy(&failure, cause, compiled.is_some())
    })?;
    let folder = compiled.map(|compiled| compiled.finish(console));
    let remarks = [subject.remarks(), &functions.remarks].concat();
    Ok(Loaded { subject, functions: functions.roles, remarks, library, _folder: folder })
}

fn open(
    name: &str,
    library: &Path,
    elf: Option<&Elf>,
    options: &SubjectOptions,
) -> Result<(Subject, Functions), Failure> {
    let plugin = || -> Result<(Subject, Functions), Failure> {
        // SAFETY: the user has asked for this library to be run as a plug-in.
        let subject = unsafe { Subject::plugin(library) }?.named(name);
        let unused = "--names has no effect on a plug-in, which defines heapfuzz_init";
        let remarks = options.names.first().map(|_| unused.into()).into_iter().collect();
        Ok((subject, Functions { roles: Vec::new(), remarks }))
    };
    // The loader says best what is wrong with a file that is no library.
    let Some(elf) = elf.filter(|elf| !elf.functions.contains("heapfuzz_init")) else {
        return plugin();
    };
    let has = |function: &str| elf.functions.contains(function);
    if has("__libc_start_main") && has("gnu_get_libc_version") != HAS_GLIBC {
        let cause = "it is another C library than heapfuzz's own, and works only in a program that \
                     it has started. Give the source of its allocator";
        return Err(format!("{name}: {cause}").into());
    }
    match names::find(&elf.functions, &options.names) {
        Ok(functions) => Ok((malloc_style(name, library, &functions, options)?, functions)),
        Err(_) if options.names.is_empty() && elf.functions.contains("heapfuzz_alloc") => plugin(),
        // Its glue may be in a library that it needs.
        Err(cause) => plugin().map_err(|_| format!("{name}: {cause}").into()),
    }
}

fn malloc_style(
    name: &str,
    library: &Path,
    functions: &Functions,
    options: &SubjectOptions,
) -> Result<Subject, Failure> {
    // SAFETY: the user has asked for this library to be run, with functions of these names.
    Ok(unsafe { malloc_subject(name, library, &functions.roles, &options.contract_keys()) }?)
}

/// What to do about a `cause` that the loader gave.
fn with_remedy(failure: &Failure, cause: String, is_source: bool) -> Failure {
    let Some(Cause::Unloadable(problem, _)) = failure.downcast_ref().map(heapfuzz::Error::kind)
    else {
        return cause.into();
    };
    match problem {
        LoadProblem::StaticTls => Restart::with_static_tls().map_or(cause.into(), Failure::from),
        LoadProblem::Undefined(symbol) if is_source => format!(
            "{cause}. Add the file or library that defines it, as in --cflags=port.c, or define it \
             away, as in --cflags='-D{symbol}(...)='"
        )
        .into(),
        LoadProblem::Undefined(_) => format!(
            "{cause}. Link the library with what defines it, or give its source and \
             --cflags=OTHER.c"
        )
        .into(),
        LoadProblem::Other => cause.into(),
    }
}
