//! The source files of a subject, with their flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::compile_commands::Database;
use super::options::SubjectOptions;
use crate::console::Failure;

#[derive(Clone, Copy, PartialEq)]
enum Language {
    C,
    Cpp,
}

fn language(path: &Path) -> Option<Language> {
    match path.extension()?.to_str()? {
        "c" | "h" => Some(Language::C),
        "cc" | "cpp" | "cxx" | "c++" | "hpp" | "hh" => Some(Language::Cpp),
        _ => None,
    }
}

fn is_header(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.as_encoded_bytes().starts_with(b"h"))
}

pub(crate) fn is_source(path: &Path) -> bool {
    language(path).is_some()
}

/// To a compiler, a leading `-` starts a flag and a leading `@` names a file of flags.
pub(super) fn as_argument(path: &Path) -> PathBuf {
    match path.as_os_str().as_encoded_bytes() {
        [b'-' | b'@', ..] => Path::new(".").join(path),
        _ => path.into(),
    }
}

pub(super) struct Sources {
    first: PathBuf,
    /// They hold the other files too.
    pub flags: Vec<String>,
    pub remarks: Vec<String>,
}

impl Sources {
    pub fn new(first: &Path, options: &SubjectOptions) -> Result<Self, Failure> {
        let name = first.display();
        if !first.metadata().map_err(|error| format!("{name}: {error}"))?.is_file() {
            return Err(format!("{name} is no regular file").into());
        }
        let mut sources =
            Self { first: first.into(), flags: options.cflags()?, remarks: Vec::new() };
        let files = sources.files();
        let has = |wanted: Language| files.iter().any(|file| language(file) == Some(wanted));
        if let Some(path) = &options.compile_commands {
            let mut build = Database::read(path)?.flags_of(&files)?;
            // One command compiles all files, and no standard suits both languages.
            if has(Language::C) && has(Language::Cpp) {
                build.settings.retain(|flag| !flag.starts_with("-std="));
            }
            if build.is_for_device && usize::BITS > 32 {
                let remark = "its own build is for a device, and this one has 64 bits: if the device \
                              has 32, add --cflags=-m32";
                sources.remarks.push(remark.into());
            }
            // The user's flags win: the last definition counts, and the first folder.
            sources.flags = [build.settings, sources.flags, build.folders].concat();
        }
        if has(Language::Cpp) {
            sources.flags.push("-lstdc++".into());
        }
        Ok(sources)
    }

    fn files(&self) -> Vec<PathBuf> {
        let others = self.flags.iter().filter(|flag| !flag.starts_with('-')).map(PathBuf::from);
        let others = others.filter(|file| is_source(file) && !is_header(file));
        [self.first.clone()].into_iter().chain(others).collect()
    }

    /// A library among the flags must follow the source that uses it.
    pub fn arguments(&self) -> Vec<OsString> {
        let mut arguments: Vec<OsString> = vec![as_argument(&self.first).into()];
        // A header that holds a whole allocator is compiled, and not precompiled.
        if is_header(&self.first) {
            let name = if language(&self.first) == Some(Language::Cpp) { "c++" } else { "c" };
            arguments.splice(..0, ["-x".into(), name.into()]);
            arguments.extend(["-x".into(), "none".into()]);
        }
        arguments.extend(self.flags.iter().map(OsString::from));
        arguments
    }
}
