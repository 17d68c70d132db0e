//! What can be wrong with a trace file.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::text::printable;

/// Why a trace could not be read. It prints as `FILE:LINE: cause`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceError {
    file: Option<PathBuf>,
    line: Option<u64>,
    cause: String,
}

impl TraceError {
    pub(crate) fn new(line: Option<u64>, cause: impl ToString) -> Self {
        Self { file: None, line, cause: cause.to_string() }
    }

    pub(crate) fn in_file(self, file: &Path) -> Self {
        Self { file: Some(file.to_owned()), ..self }
    }

    /// The line of the mistake, from 1.
    #[must_use]
    pub fn line(&self) -> Option<u64> {
        self.line
    }
}

impl fmt::Display for TraceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self.file.as_ref().map(|file| file.to_string_lossy());
        match (file.as_deref().map(printable), self.line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for TraceError {}
