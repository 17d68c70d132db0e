//! How an exported C program is built with its allocator.

use std::path::{Path, PathBuf};

use heapfuzz::__internal::shell_word;

use super::compile::{DROP_UNUSED, OPTIMISATION};
use super::glue::stand_ins::HEADERS;
use super::options::{SubjectOptions, flag_word};
use super::sources::Sources;
use crate::console::Failure;

/// The folder beside a program that holds the built-in headers.
const HEADER_FOLDER: &str = "heapfuzz-headers";

#[derive(Clone, Default)]
pub(crate) struct ProgramBuild {
    /// The allocator's files, and the flags that the bug was found under.
    arguments: Vec<String>,
    needs_headers: bool,
}

impl ProgramBuild {
    pub(super) fn of_library(path: &Path, options: &SubjectOptions) -> Result<Self, Failure> {
        // The loader does not look in the current folder for a bare name.
        let is_bare = path.components().count() == 1 || path.to_string_lossy().starts_with('-');
        let path = Path::new(if is_bare { "." } else { "" }).join(path);
        let arguments = [vec![path.to_string_lossy().into()], options.cflags()?].concat();
        Ok(Self { arguments, needs_headers: false })
    }

    pub(super) fn of_sources(sources: &Sources, drops_unused: bool, needs_headers: bool) -> Self {
        let mut arguments: Vec<String> =
            sources.arguments().iter().map(|word| word.to_string_lossy().into()).collect();
        // The user's flags come after ours, and win.
        let before_flags = arguments.len() - sources.flags.len();
        let ours = OPTIMISATION.split(' ').chain(["-fno-builtin"]).map(String::from);
        arguments.splice(before_flags..before_flags, ours);
        if drops_unused {
            arguments.extend(DROP_UNUSED.split(' ').map(String::from));
        }
        Self { arguments, needs_headers }
    }

    /// The files that must lie beside `program`, each with its text.
    pub fn headers(&self, program: &Path) -> Vec<(PathBuf, &'static str)> {
        let folder = program.with_file_name(HEADER_FOLDER);
        let headers = HEADERS.into_iter().filter(|_| self.needs_headers);
        headers.map(|(name, text)| (folder.join(name), text)).collect()
    }

    /// The compiler's command for `program`, without the output.
    pub fn command(&self, program: &Path) -> String {
        let mut words = vec!["cc".into(), shell_word(program)];
        words.extend(self.arguments.iter().map(|argument| flag_word(argument)));
        if usize::BITS < 64 && !self.arguments.iter().any(|flag| flag == "-m32") {
            words.push("-m32".into());
        }
        if self.needs_headers {
            words.extend(["-idirafter".into(), shell_word(program.with_file_name(HEADER_FOLDER))]);
        }
        words.join(" ")
    }
}
