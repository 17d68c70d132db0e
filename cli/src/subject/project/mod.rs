//! `heapfuzz.toml`, where a C project keeps its subjects.

#[cfg(feature = "catalog")]
mod read;
#[cfg(feature = "catalog")]
mod write;

use std::path::{Path, PathBuf};

use super::options::SubjectOptions;
use crate::console::Failure;
#[cfg(feature = "catalog")]
pub(crate) use write::NewEntry;

/// It is looked for in the current folder, where its paths start too.
pub(crate) const PROJECT_FILE: &str = "heapfuzz.toml";

#[derive(Default)]
pub(crate) struct Project {
    pub entries: Vec<Entry>,
}

/// One subject of a project.
pub(crate) struct Entry {
    pub name: String,
    /// Its library, or its first source. The other sources are in `options`.
    pub file: PathBuf,
    pub options: SubjectOptions,
    pub folders: Folders,
    /// The files that it names, each with its line.
    files: Vec<(PathBuf, usize)>,
}

#[derive(Clone, Default)]
pub(crate) struct Folders {
    /// What `replay` runs, and where `regress` saves.
    pub regressions: Option<PathBuf>,
    /// The defaults of `fuzz` for `--out`, `--corpus` and `--known`.
    pub findings: Option<PathBuf>,
    pub corpus: Option<PathBuf>,
    pub known: Option<PathBuf>,
}

impl Project {
    /// It is empty if there is no file.
    #[cfg(feature = "catalog")]
    pub fn read() -> Result<Self, String> {
        let path = Path::new(PROJECT_FILE);
        if path.symlink_metadata().is_err() {
            return Ok(Self::default());
        }
        if !path.is_file() {
            return Err(format!("{PROJECT_FILE} is no regular file"));
        }
        let text =
            std::fs::read_to_string(path).map_err(|error| format!("{PROJECT_FILE}: {error}"))?;
        read::parse(&text)
    }

    /// A command line over the user's own subjects has no others.
    #[cfg(not(feature = "catalog"))]
    pub fn read() -> Result<Self, String> {
        Ok(Self::default())
    }

    pub fn entry(&self, name: &Path) -> Option<&Entry> {
        self.entries.iter().find(|entry| name.as_os_str() == entry.name.as_str())
    }

    pub fn names(&self) -> Vec<PathBuf> {
        self.entries.iter().map(|entry| PathBuf::from(&entry.name)).collect()
    }
}

impl Entry {
    /// Another subject's files may not have been generated yet, so this waits until it is used.
    pub fn check_files(&self) -> Result<(), Failure> {
        for (file, line) in &self.files {
            if let Err(error) = file.metadata() {
                return Err(format!("{PROJECT_FILE}:{line}: {}: {error}", file.display()).into());
            }
        }
        Ok(())
    }
}
