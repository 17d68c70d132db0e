//! Subjects that come as files: C or C++ source, a plug-in, or a library with the functions of a heap.

// Without the reader of debug information, nothing makes a signature.
#![cfg_attr(not(feature = "catalog"), allow(dead_code))]

mod compile;
mod compile_commands;
#[cfg(feature = "catalog")]
mod dwarf;
mod elf;
mod glue;
mod infer;
mod inferred;
mod library;
mod loaded;
mod names;
mod opened;
mod opening;
mod options;
mod program;
mod project;
mod restart;
mod roles;
mod sanitizer;
mod signature;
mod sources;
mod trials;
mod word_size;
mod words;

use std::path::Path;

use crate::console::{Console, Failure};
use compile::Builder;
use elf::Elf;
pub(crate) use glue::stand_ins::HEADER_MARK;
use library::{Library, load_plugin};
pub(crate) use loaded::Loaded;
pub(crate) use options::{SubjectOptions, flag_word};
use program::ProgramBuild;
#[cfg(feature = "catalog")]
pub(crate) use project::NewEntry;
pub(crate) use project::{Folders, PROJECT_FILE, Project};
pub(crate) use restart::Restart;
pub(crate) use sanitizer::frame_name;
use sources::Sources;
pub(crate) use sources::is_source;
pub(crate) use word_size::{answer_version_query, hand_over_for_flags};

/// `name` is what the subject is called. The error is a [`Restart`] if it needs another process.
pub(crate) fn load(
    name: &str,
    path: &Path,
    options: &SubjectOptions,
    console: &Console,
) -> Result<Loaded, Failure> {
    let builder = Builder::new(name, !options.no_coverage, console);
    let sources = is_source(path).then(|| Sources::new(path, options)).transpose()?;
    let file = match &sources {
        Some(sources) => builder.compile(sources, &[])?,
        None => path.into(),
    };
    let Some(elf) = Elf::read(&file) else {
        // The loader says best what is wrong with a file that is no library.
        let subject = load_plugin(name, &file)?;
        let program = ProgramBuild::of_library(path, options)?;
        return Ok(Loaded::plain(subject, file, program, builder));
    };
    word_size::check(name, &elf)?;
    sanitizer::check(name, &elf)?;
    let library = Library::new(name, &file, &elf, sources.as_ref(), &builder, options)?;
    let opened = opening::open(&library, options)?;

    let mut remarks = opened.remarks;
    let uses_headers = library.uses_built_in_headers();
    if uses_headers {
        remarks.push("it is built with heapfuzz's own headers for FreeRTOS".into());
    }
    let program = match &sources {
        Some(sources) => {
            remarks.extend_from_slice(&sources.remarks);
            ProgramBuild::of_sources(sources, opened.linked.drops_unused, uses_headers)
        }
        None => ProgramBuild::of_library(path, options)?,
    };
    let stand_ins = library.stand_ins.iter().map(|it| (it.role.to_string(), it.symbol.clone()));
    Ok(Loaded {
        functions: opened.functions,
        calls: opened.calls,
        contract: opened.contract,
        stand_ins: stand_ins.collect(),
        remarks,
        glue: opened.linked.glue,
        ..Loaded::plain(opened.subject, opened.linked.code, program, builder)
    })
}
